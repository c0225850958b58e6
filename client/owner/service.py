"""Has the system start the client at boot: with systemd, or with Windows' Task Scheduler."""

import getpass
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from xml.sax.saxutils import escape

import platformdirs

from paretolab.client.owner.pause import shared_folder
from paretolab.common.errors import InputError
from paretolab.common.util import platform
from paretolab.common.util.scratch import TemporaryFolder
from paretolab.common.util.text import last_line

NAME = "paretolab"
_UNIT = """\
[Unit]
Description=paretolab client
Wants=network-online.target
After=network-online.target

[Service]
{user}ExecStart={command}
Restart=always
RestartSec=30
# One evaluation that runs out of memory must not end the others.
OOMPolicy=continue

[Install]
WantedBy={target}
"""
# By default a task would end after three days, and not run on batteries.
_TASK = """\
<?xml version="1.0" encoding="UTF-16"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <Triggers><BootTrigger><Enabled>true</Enabled></BootTrigger></Triggers>
  <Principals>
    <Principal id="Author">
      <UserId>{user}</UserId><LogonType>S4U</LogonType><RunLevel>LeastPrivilege</RunLevel>
    </Principal>
  </Principals>
  <Settings>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <RestartOnFailure><Interval>PT1M</Interval><Count>999</Count></RestartOnFailure>
  </Settings>
  <Actions Context="Author">
    <Exec><Command>{program}</Command><Arguments>{arguments}</Arguments></Exec>
  </Actions>
</Task>
"""


def install(arguments: Sequence[str], pcs_token: str) -> str:
    """Install and start a client with these arguments, and say how to remove it."""
    if sys.platform == "win32":
        return _install_task(arguments, pcs_token)
    if not shutil.which("systemctl"):
        raise InputError(
            "--at-boot needs systemd or Windows, and this PC has no systemctl. Have its own way of "
            "starting programs run this command without --at-boot."
        )
    if os.geteuid() == 0:
        return _install_system_unit(arguments, pcs_token)
    return _install_user_unit(arguments, pcs_token)


def _command(arguments: Sequence[str], token_file: Path) -> list[str]:
    command = [*platform.python_module("paretolab"), "client", *arguments]
    return [*command, "--token-file", str(token_file)]


def unit_text(command: Sequence[str], user: str | None) -> str:
    """The unit of the system, which runs as `user`, or else of the user's own manager."""
    return _UNIT.format(
        user=f"User={user}\n" if user else "",
        command=" ".join(map(_systemd_word, command)),
        target="multi-user.target" if user else "default.target",
    )


def _systemd_word(word: str) -> str:
    """As it is, whatever it holds: systemd would otherwise expand it, or start a new line."""
    escaped = "".join(
        f"\\x{ord(each):02x}" if each in '\\"' or ord(each) < 32 else each for each in word
    )
    return '"' + escaped.replace("%", "%%").replace("$", "$$") + '"'


def task_text(command: Sequence[str], user: str) -> str:
    """The task, as Task Scheduler reads it."""
    arguments = escape(subprocess.list2cmdline(command[1:]))
    return _TASK.format(user=escape(user), program=escape(command[0]), arguments=arguments)


def _install_system_unit(arguments: Sequence[str], pcs_token: str) -> str:
    """It runs as whoever called sudo, or else as the owner of this installation."""
    user = os.environ.get("SUDO_USER") or _installations_owner()
    unit = Path(f"/etc/systemd/system/{NAME}.service")
    token_file = _shared_token_file()
    _keep_token(token_file, pcs_token)
    shutil.chown(token_file, user)
    shared_folder().mkdir(exist_ok=True)
    shared_folder().chmod(0o777)
    _enable(unit, unit_text(_command(arguments, token_file), user), ["systemctl"])
    text = f"The client runs now and at every boot, as {user}. Its log: journalctl -u {NAME}\n"
    if user == "root":
        text += (
            "Warning: so whoever submits runs code as root here. To use another account, run this "
            "again with SUDO_USER=NAME.\n"
        )
    removal = f"systemctl disable --now {NAME} && rm -r {unit} {platform.machine_folder()}"
    return f"{text}To remove it, as root: {removal}"


def _installations_owner() -> str:
    if sys.platform == "win32":
        return getpass.getuser()
    return Path(sys.prefix).owner()


def _install_user_unit(arguments: Sequence[str], pcs_token: str) -> str:
    unit = platformdirs.user_config_path("systemd") / "user" / f"{NAME}.service"
    _keep_token(token_file := _own_token_file(), pcs_token)
    _run("loginctl", "enable-linger", remedy="Run this command with sudo.")
    _enable(unit, unit_text(_command(arguments, token_file), None), ["systemctl", "--user"])
    files = " ".join(platform.quote(str(path)) for path in (unit, token_file))
    return (
        f"The client runs now and at every boot, as {getpass.getuser()}. Its log: journalctl "
        f"--user -u {NAME}\nOnly this account can pause it; with sudo, anybody at the PC could.\n"
        f"To remove it: systemctl --user disable --now {NAME} && rm {files}"
    )


def _enable(unit: Path, text: str, systemctl: list[str]) -> None:
    unit.parent.mkdir(parents=True, exist_ok=True)
    unit.write_text(text, encoding="utf-8")
    remedy = f"Mend that and run this command again, or delete {unit}."
    _run(*systemctl, "daemon-reload", remedy=remedy)
    _run(*systemctl, "enable", NAME, remedy=remedy)
    _run(*systemctl, "restart", NAME, remedy=remedy)


def _install_task(arguments: Sequence[str], pcs_token: str) -> str:
    user = "\\".join(filter(None, [os.environ.get("USERDOMAIN"), getpass.getuser()]))
    _keep_token(token_file := _own_token_file(), pcs_token)
    remedy = "Run this command in a terminal that was started as administrator."
    with TemporaryFolder() as folder:
        definition = folder / "task.xml"
        definition.write_text(task_text(_command(arguments, token_file), user), encoding="utf-16")
        _run("schtasks", "/create", "/f", "/tn", NAME, "/xml", str(definition), remedy=remedy)
    shared_folder().mkdir(parents=True, exist_ok=True)
    all_users_may_change = "*S-1-5-32-545:(OI)(CI)M"
    _run("icacls", str(shared_folder()), "/grant", all_users_may_change, remedy=remedy)
    _run("schtasks", "/run", "/tn", NAME, remedy=remedy)
    return (
        f"The client runs now and at every boot, as {user}.\nTo remove it, as administrator: "
        f'schtasks /end /tn {NAME} & schtasks /delete /f /tn {NAME} & del "{token_file}"'
    )


def _own_token_file() -> Path:
    return platformdirs.user_config_path("paretolab") / "pcs-token"


def _shared_token_file() -> Path:
    return platform.machine_folder() / "pcs-token"


def _keep_token(path: Path, token: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch(0o600)
    path.write_text(token + "\n", encoding="ascii")


def _run(*command: str, remedy: str) -> None:
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode:
        said = last_line((done.stderr or done.stdout).decode(errors="replace"))
        raise InputError(f"`{' '.join(command[:3])}` has failed ({said}). {remedy}")
