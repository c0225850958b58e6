"""Has the system start the client at boot: with systemd, or with Windows' Task Scheduler."""

import contextlib
import getpass
import json
import math
import os
import re
import socket
import subprocess
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import escape

import platformdirs

from paretolab.client.owner import logins
from paretolab.client.owner.environment import shells_limits
from paretolab.client.owner.pause import shared_folder
from paretolab.client.owner.service_folder import ServiceFolder
from paretolab.common.errors import InputError
from paretolab.common.util import platform
from paretolab.common.util.scratch import TemporaryFolder
from paretolab.common.util.text import last_line

NAME = "paretolab"
LOG_LINES = 6
_UNIT = """\
[Unit]
Description=paretolab client
Wants=network-online.target
After=network-online.target
{condition}
[Service]
Type=exec
{settings}ExecStart={command}
Restart=always
RestartSec=10
# As a client ends when it is stopped.
SuccessExitStatus=130
# One evaluation that runs out of memory must not end the others.
OOMPolicy=continue
# A weight counts only among siblings, and in the root those are the owner's programs.
Slice=-.slice
CPUWeight=10

[Install]
WantedBy={target}
"""
# Python may need these to start at all. No other variable goes into the unit, which all can read.
_SEARCH_PATHS = ("PATH", "LD_LIBRARY_PATH", "PYTHONHOME", "PYTHONPATH")
_SYSTEM_UNITS = Path("/etc/systemd/system")
_POLKIT = Path("/etc/polkit-1")
# By default logind refuses a sleep lock to an account with no login. Old polkits read the second.
_SLEEP_RULES = {
    f"rules.d/50-{NAME}.rules": """\
polkit.addRule(function (action, subject) {{
    if (action.id == "org.freedesktop.login1.inhibit-block-sleep" && subject.user == {quoted}) {{
        return polkit.Result.YES;
    }}
}});
""",
    f"localauthority/50-local.d/{NAME}.pkla": """\
[paretolab keeps the PC awake while it computes]
Identity=unix-user:{account}
Action=org.freedesktop.login1.inhibit-block-sleep
ResultAny=yes
""",
}
# By default a task would end after three days, and not run on batteries. RestartOnFailure does not
# restart a program that has died. So a trigger comes every minute, and is ignored while it runs.
_TASK = """\
<?xml version="1.0" encoding="UTF-16"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <Triggers>
    <BootTrigger><Enabled>true</Enabled></BootTrigger>
    <TimeTrigger>
      <Enabled>true</Enabled>
      <StartBoundary>2000-01-01T00:00:00</StartBoundary>
      <Repetition><Interval>PT1M</Interval></Repetition>
    </TimeTrigger>
  </Triggers>
  <Principals>
    <Principal id="Author">
      <UserId>{user}</UserId><LogonType>S4U</LogonType><RunLevel>LeastPrivilege</RunLevel>
    </Principal>
  </Principals>
  <Settings>
    <MultipleInstancesPolicy>IgnoreNew</MultipleInstancesPolicy>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
  </Settings>
  <Actions Context="Author">
    <Exec><Command>{program}</Command><Arguments>{arguments}</Arguments></Exec>
  </Actions>
</Task>
"""


class Service(ABC):
    """One way of starting the client at boot."""

    account: str
    folder: ServiceFolder

    @abstractmethod
    def install(self, arguments: Sequence[str], token: str, variables: Mapping[str, str]) -> None:
        """Install a client with these arguments, and start it in place of any earlier one."""

    def has_ended(self) -> bool:
        """Whether the client is known not to run."""
        return False

    @abstractmethod
    def latest_log(self) -> str:
        """The last lines that the service has written."""

    @abstractmethod
    def instructions(self) -> str:
        """Where its log is, and how to remove it."""

    def _command(self, arguments: Sequence[str]) -> list[str]:
        files = ["--token-file", str(self.folder.token), "--service-folder", str(self.folder.path)]
        return [*platform.python_module("paretolab"), "client", *arguments, *files]


def for_this_pc() -> Service:
    """The kind of service that this system and this account can have."""
    if sys.platform == "win32":
        return ScheduledTask()
    if not _is_systemd_running():
        raise InputError(
            "--at-boot needs systemd or Windows, and no systemd answers on this PC. Have its own "
            "way of starting programs run this command without --at-boot."
        )
    return SystemUnit() if os.geteuid() == 0 else UserUnit()


def _is_systemd_running() -> bool:
    """A container, or Linux under Windows, may have systemctl without it."""
    with contextlib.suppress(OSError):
        asking = ("systemctl", "show", "--property=Version")
        return subprocess.run(asking, stdin=subprocess.DEVNULL, capture_output=True).returncode == 0
    return False


class SystemdUnit(Service):
    """A unit of the system's manager, or of a user's."""

    _file: Path
    _manager: tuple[str, ...] = ()  # the options that choose it

    def _enable(self, text: str) -> None:
        _write_for_all(self._file, text)
        systemctl = ("systemctl", *self._manager)
        remedy = f"Mend that and run this command again, or delete {self._file}."
        _run(*systemctl, "daemon-reload", remedy=remedy)
        _run(*systemctl, "enable", self._file.stem, remedy=remedy)
        self._started = int(time.time())
        _output_of(*systemctl, "restart", self._file.stem)  # if this fails, the log says why

    def has_ended(self) -> bool:
        asking = ("show", "--property=MainPID", "--value", self._file.stem)
        return _output_of("systemctl", *self._manager, *asking).strip() in ("", "0")

    def latest_log(self) -> str:
        which = (f"--unit={self._file.stem}", f"--since=@{self._started}", f"--lines={LOG_LINES}")
        return _output_of("journalctl", *self._manager, *which, "--quiet", "--output=cat")


class SystemUnit(SystemdUnit):
    """It runs as whoever called sudo, or else as the owner of this installation."""

    def __init__(self) -> None:
        self.account = _system_units_account()
        self.folder = ServiceFolder(platform.machine_folder())
        self._file = _SYSTEM_UNITS / f"{NAME}.service"
        rules = {_POLKIT / name: text for name, text in _SLEEP_RULES.items()}
        self._rules = {
            path: text
            for path, text in rules.items()
            if logins.has_logind() and path.parent.is_dir()
        }

    def install(self, arguments: Sequence[str], token: str, variables: Mapping[str, str]) -> None:
        self._refuse_beside_user_unit()
        self.folder.fill(token, variables, self.account)
        self.folder.path.chmod(0o755)
        shared_folder().mkdir(exist_ok=True)
        shared_folder().chmod(0o777)
        for path, text in self._rules.items():
            _write_for_all(path, text.format(account=self.account, quoted=json.dumps(self.account)))
        self._enable(unit_text(self._command(arguments), self.account, variables))

    def _refuse_beside_user_unit(self) -> None:
        unit = _user_unit_in(Path(f"~{self.account}/.config/systemd/user").expanduser())
        if os.path.lexists(unit.parent / "default.target.wants" / unit.name):
            raise InputError(
                f"{self.account} has installed a client without sudo, and two would compete for "
                f"this PC. First, as {self.account}: systemctl --user disable --now {unit.stem}"
            )

    def instructions(self) -> str:
        files = " ".join(map(str, [self._file, *self._rules, self.folder.path]))
        return (
            f"Its log: journalctl -u {NAME}\n"
            f"To remove it, as root: systemctl disable --now {NAME} && rm -r {files}"
        )


def _system_units_account() -> str:
    if sys.platform != "win32":
        import pwd

        with contextlib.suppress(KeyError):
            return pwd.getpwnam(os.environ.get("SUDO_USER") or Path(sys.prefix).owner()).pw_name
    raise InputError(
        "This PC does not know the account that the client would run as. "
        "Name one with SUDO_USER=NAME."
    )


class UserUnit(SystemdUnit):
    """It belongs to this PC, though others may share the home folder that it is in."""

    _manager = ("--user",)

    def __init__(self) -> None:
        self.account = getpass.getuser()
        self.folder = _own_folder()
        self._file = _user_unit_in(platformdirs.user_config_path("systemd") / "user")

    def install(self, arguments: Sequence[str], token: str, variables: Mapping[str, str]) -> None:
        if os.path.lexists(_SYSTEM_UNITS / "multi-user.target.wants" / f"{NAME}.service"):
            raise InputError(
                "This PC has a client that was installed with sudo, and two would compete for it. "
                "To replace that one, run this command with sudo."
            )
        _run("loginctl", "enable-linger", remedy="Run this command with sudo.")
        self.folder.fill(token, variables)
        self._enable(unit_text(self._command(arguments), None, variables))

    def instructions(self) -> str:
        name = self._file.stem
        files = " ".join(platform.quote(str(path)) for path in (self._file, self.folder.path))
        return (
            f"Its log: journalctl --user -u {name}\n"
            "Only this account can pause it; with sudo, anybody at the PC could.\n"
            f"To remove it: systemctl --user disable --now {name} && rm -r {files}"
        )


def _user_unit_in(units: Path) -> Path:
    """This PC's file among a user's units. It has the usual name unless another PC's has."""
    usual = units / f"{NAME}.service"
    named_after_pc = units / f"{NAME}-{_host()}.service"
    if os.access(named_after_pc, os.F_OK) or _is_another_pcs(usual):
        return named_after_pc
    return usual


def _is_another_pcs(unit: Path) -> bool:
    with contextlib.suppress(OSError):  # a share may keep even root out of a home folder
        text = unit.read_text(encoding="utf-8", errors="replace")
        return "ConditionHost=" in text and _condition() not in text
    return False


def _condition() -> str:
    return f"ConditionHost={socket.gethostname()}\n"


def unit_text(
    command: Sequence[str], user: str | None, variables: Mapping[str, str] | None = None
) -> str:
    """The unit of the system, which runs as `user`, or else of the user's own manager."""
    if re.search(r"""[$'"\\\x00-\x1f\x7f]""", command[0]):  # systemd takes them only in arguments
        command = ["/bin/sh", "-c", 'exec "$0" "$@"', *command]
    settings = [f"User={user.replace('%', '%%')}"] if user else []
    for name, value in (variables or {}).items():
        if name in _SEARCH_PATHS:
            settings.append(f"Environment={_systemd_word(f'{name}={value}')}")
    for name, limits in shells_limits().items():
        soft, hard = ("infinity" if each == math.inf else each for each in limits)
        settings.append(f"Limit{name}={soft}:{hard}")
    return _UNIT.format(
        condition="" if user else _condition(),
        settings="".join(f"{line}\n" for line in settings),
        command=" ".join(_systemd_word(word.replace("$", "$$")) for word in command),
        target="multi-user.target" if user else "default.target",
    )


def _systemd_word(word: str) -> str:
    """As it is, whatever it holds: systemd would otherwise expand it, or start a new line."""
    escaped = "".join(
        each
        if each.isprintable() and each not in '\\"'
        else "".join(f"\\x{byte:02x}" for byte in os.fsencode(each))
        for each in word
    )
    return '"' + escaped.replace("%", "%%") + '"'


class ScheduledTask(Service):
    """A task of Windows' Task Scheduler."""

    def __init__(self) -> None:
        self.account = "\\".join(filter(None, [os.environ.get("USERDOMAIN"), getpass.getuser()]))
        self.folder = _own_folder()

    def install(self, arguments: Sequence[str], token: str, variables: Mapping[str, str]) -> None:
        remedy = "Run this command in a terminal that was started as administrator."
        self.folder.fill(token, variables)
        with TemporaryFolder() as folder:
            path = folder / "task.xml"
            path.write_text(task_text(self._command(arguments), self.account), encoding="utf-16")
            _run("schtasks", "/create", "/f", "/tn", NAME, "/xml", str(path), remedy=remedy)
        shared_folder().mkdir(parents=True, exist_ok=True)
        all_users_may_change = "*S-1-5-32-545:(OI)(CI)M"
        _run("icacls", str(shared_folder()), "/grant", all_users_may_change, remedy=remedy)
        _output_of("schtasks", "/end", "/tn", NAME)  # an earlier client would go on in its place
        _run("schtasks", "/run", "/tn", NAME, remedy=remedy)

    def latest_log(self) -> str:
        with contextlib.suppress(OSError):
            lines = self.folder.log.read_text(encoding="utf-8", errors="replace").splitlines()
            return "\n".join(lines[-LOG_LINES:])
        return ""

    def instructions(self) -> str:
        steps = [f"schtasks /change /tn {NAME} /disable", f"schtasks /end /tn {NAME}"]
        steps += [f"schtasks /delete /f /tn {NAME}", f'rmdir /s /q "{self.folder.path}"']
        return (
            f"Its log: {self.folder.log}\n"
            f"To remove it, in a Command Prompt as administrator: {' & '.join(steps)}"
        )


def task_text(command: Sequence[str], user: str) -> str:
    """The task, as Task Scheduler reads it."""
    arguments = escape(subprocess.list2cmdline(command[1:]))
    return _TASK.format(user=escape(user), program=escape(command[0]), arguments=arguments)


def _host() -> str:
    return re.sub(r"[^\w.-]", "_", socket.gethostname(), flags=re.ASCII)


def _own_folder() -> ServiceFolder:
    return ServiceFolder(platformdirs.user_config_path("paretolab") / f"service-{_host()}")


def _write_for_all(path: Path, text: str) -> None:
    """Readable by all whatever the umask, as polkit's own account needs it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    path.chmod(0o644)


def _output_of(*command: str) -> str:
    with contextlib.suppress(OSError):
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
        return done.stdout.decode(errors="replace")
    return ""


def _run(*command: str, remedy: str) -> None:
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode:
        said = last_line((done.stderr or done.stdout).decode(errors="replace"))
        raise InputError(f"`{' '.join(command[:3])}` has failed ({said}). {remedy}")
