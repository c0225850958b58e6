"""What `--at-boot` writes and says. The system's programs are stand-ins: see also `.ci/systemd`."""

import os
import pwd
import shutil
import socket
import subprocess
import sys
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
from support.lab import PCS_TOKEN, TOKEN

import paretolab as pl
from paretolab.client.owner import environment, service, service_folder
from paretolab.client.owner.service_folder import ServiceFolder

# It starts the unit's command with next to no variables, as systemd does.
SYSTEMCTL = """
case $* in
*restart*)
    eval "set -- $(sed -n 's/^ExecStart=//p' /etc/systemd/system/paretolab.service)"
    env -i PATH=/usr/bin HOME="$PWD" TEST_LAB="$TEST_LAB" "$@" >service.log 2>&1 &
    echo $! >service.pid;;
*MainPID*) cat service.pid;;
esac
"""
LICENSED = """
command = ["licensed-solver", "{x}"]
variables.x = { lower = 1, upper = 2 }
objectives = { a = "min" }
"""


@pytest.fixture
def stand_ins(tmp_path, monkeypatch):
    """Puts programs with these scripts first on the PATH."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)

    def add(scripts):
        for name, script in scripts.items():
            (folder / name).write_text(f"#!/bin/sh\n{script}\n")
            (folder / name).chmod(0o755)

    return add


def test_any_text_stays_one_argument_of_the_service():
    name = '--name=50% "$HOME" \\\nExecStartPre=/bin/evil <&>'
    lines = service.unit_text(["/my python", name], "lab").splitlines()
    assert (
        'ExecStart="/my python" "--name=50%% \\x22$$HOME\\x22 \\x5c\\x0aExecStartPre=/bin/evil <&>"'
        in lines
    )
    task = ElementTree.fromstring(service.task_text(["python.exe", name], "lab").encode("utf-16"))
    assert task.findtext(".//{*}Arguments") == subprocess.list2cmdline([name])
    assert task.findtext(".//{*}ExecutionTimeLimit") == "PT0S"


@pytest.mark.parametrize("path", ["/ann's/python", "/$5/python", "/a\\b/python"])
def test_a_path_that_systemd_would_misread_is_started_by_a_shell(path):
    assert 'ExecStart="/bin/sh" "-c" ' in service.unit_text([path], "lab")


def test_the_unit_holds_search_paths_and_no_other_variable():
    unit = service.unit_text(["/python"], "lab", {"PATH": "/$5%\udcff", "LICENCE": "secret"})
    assert 'Environment="PATH=/$5%%\\xff"\n' in unit and "secret" not in unit


def test_the_unit_has_the_shells_limits_though_sudo_has_lowered_them(tmp_path):
    (tmp_path / "sudo").symlink_to(shutil.which("bash"))
    code = f"import {service.__name__} as service; print(service.unit_text(['python'], 'lab'))"
    sudo = 'ulimit -Ss 4000; "$0" -c "$1"; exit'
    shell = f"ulimit -s 5000; ulimit -n 700; ulimit -Sn 600; ./sudo -c '{sudo}' \"$@\"; exit"
    command = ["bash", "-c", shell, "bash", sys.executable, code]
    unit = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert "LimitSTACK=5120000:5120000\nLimitNOFILE=600:700\n" in unit


def test_the_shells_variables_come_back_as_they_were_but_not_its_logins(tmp_path, monkeypatch):
    odd = "a\n'$b' %c \udcff"
    shell = {"PATH": "/solver:/bin", "LICENCE": odd, "DISPLAY": ":0", "PARETOLAB_TOKEN": TOKEN}
    monkeypatch.setattr(os, "environ", shell)
    folder = ServiceFolder(tmp_path)
    folder.fill(PCS_TOKEN, environment.shells_variables())
    assert {path.stat().st_mode & 0o777 for path in tmp_path.iterdir()} == {0o600}
    monkeypatch.setattr(os, "environ", {"PATH": "/sbin:/bin"})
    folder.adopt_variables()
    assert os.environ == {"PATH": "/solver:/bin:/sbin", "LICENCE": odd, "PARETOLAB_SERVICE": "1"}
    (tmp_path / "variables.json").write_text("[")
    with pytest.raises(pl.InputError, match="Install the service again"):
        folder.adopt_variables()


def test_pcs_that_share_a_home_folder_each_have_their_own_unit(
    stand_ins, private_home, monkeypatch
):
    stand_ins({"systemctl": "", "loginctl": ""})
    monkeypatch.setattr(service, "_SYSTEM_UNITS", private_home / "none")
    for host, slots in (("pc1", 1), ("pc2", 2), ("pc1", 3), ("pc2", 4)):
        monkeypatch.setattr(socket, "gethostname", lambda host=host: host)
        service.UserUnit().install([f"--slots={slots}"], PCS_TOKEN, {})
    units = sorted(path.read_text() for path in private_home.glob("config/systemd/user/*"))
    for unit, host, slots in zip(units, ("pc1", "pc2"), (3, 4), strict=True):
        assert f"ConditionHost={host}\n" in unit and f"--slots={slots}" in unit
        assert f"service-{host}/pcs-token" in unit


def test_a_user_unit_and_the_systems_are_never_both_installed(tmp_path, monkeypatch):
    def enable(units, target):
        (units / f"{target}.target.wants").mkdir(parents=True)
        (units / f"{target}.target.wants/paretolab.service").symlink_to("../paretolab.service")

    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("SUDO_USER", "nobody")
    account = SimpleNamespace(pw_name="nobody", pw_dir=str(tmp_path))
    monkeypatch.setattr(pwd, "getpwnam", lambda name: account)
    monkeypatch.setattr(service, "_SYSTEM_UNITS", tmp_path / "system")
    monkeypatch.setattr(ServiceFolder, "fill", lambda *given: pytest.fail("it is installing"))
    enable(tmp_path / "system", "multi-user")
    enable(tmp_path / ".config/systemd/user", "default")
    with pytest.raises(pl.InputError, match="run this command with sudo"):
        service.UserUnit().install([], PCS_TOKEN, {})
    with pytest.raises(pl.InputError, match="as nobody: systemctl --user disable --now paretolab"):
        service.SystemUnit().install([], PCS_TOKEN, {})


def test_the_task_replaces_a_running_client_and_is_triggered_every_minute(
    stand_ins, tmp_path, monkeypatch
):
    noting = f'echo $1 >>{tmp_path}/calls; [ $1 != /create ] || cp "$6" {tmp_path}/task'
    stand_ins({"schtasks": noting, "icacls": ""})
    monkeypatch.setattr(service, "shared_folder", lambda: tmp_path / "pause")
    service.ScheduledTask().install([], PCS_TOKEN, {})
    assert (tmp_path / "calls").read_text().split() == ["/create", "/end", "/run"]
    task = ElementTree.parse(tmp_path / "task")
    assert [each.text for each in task.find(".//{*}TimeTrigger/{*}Repetition")] == ["PT1M"]
    assert task.findtext(".//{*}MultipleInstancesPolicy") == "IgnoreNew"


def test_a_tasks_log_has_all_its_output_and_stays_small(tmp_path):
    (tmp_path / "client.log").write_bytes(bytes(service_folder.LOG_BYTES + 1))
    code = (
        f"import os, pathlib, time; from {service_folder.__name__} import ServiceFolder\n"
        "folder = ServiceFolder(pathlib.Path()); folder.keep_log()\n"
        "while folder.log.stat().st_size: time.sleep(0.01)\n"
        "os.system('echo a slot'); raise SystemExit('the end')"
    )
    subprocess.run([sys.executable, "-P", "-c", code], cwd=tmp_path, timeout=100)
    assert (tmp_path / "client.log").read_text() == "a slot\nthe end\n"
    assert (tmp_path / "client.old.log").stat().st_size > service_folder.LOG_BYTES


@pytest.mark.root
def test_at_boot_says_only_what_it_has_seen_and_its_service_has_the_shells_solver(lab, stand_ins):
    """The system's folders are stand-ins too, in a mount namespace where /etc is read-only."""
    units, state = lab.folder / "systemd", lab.folder / "lib"
    for folder in (units, state):
        folder.mkdir()
    mounting = (
        "mount --rbind /etc /etc && mount -o remount,bind,ro /etc && "
        f"mount --bind {units} /etc/systemd && mount --bind {state} /var/lib && "
        'mount -t tmpfs tmpfs /run && umask 027 && exec "$@"'
    )
    apart = ("unshare", "--mount", "sh", "-c", mounting, "sh")
    shell = {"prefix": apart, "env": {"SUDO_USER": "nobody", "LICENCE": "7654321"}}
    given = ("client", lab.address, "--slots", 1, "--name", "pc 7", "--at-boot")
    assert "no systemd answers" in lab.refused(*given, **shell)
    stand_ins({"systemctl": "", "journalctl": "", "licensed-solver": 'echo "a = $LICENCE"'})
    problem = lab.write("problem/problem.toml", LICENSED)
    server = lab.server(problem, "--evaluations", 4, "--no-surrogate", "--out", "a")
    server.wait_for("paretolab client")

    assert "Wrong token" in lab.refused(*given, "--token", "another-labs-token", **shell)
    assert not [*state.iterdir(), *units.iterdir()]
    output = lab.run(*given, status=1, **shell)
    assert "has not started" in output and "runs now" not in output and "token: yes" in output

    # Somebody with another account pauses it.
    other_account = {"XDG_STATE_HOME": str(lab.folder)}
    assert "This PC is paused" in lab.run("pause", prefix=apart, env=other_account)
    stand_ins({"systemctl": SYSTEMCTL, "systemd-inhibit": "echo Access denied >&2; exit 1"})
    output = lab.run(*given, status=3, **shell)
    assert "runs now and at every boot, as nobody" in output and "server: yes" in output
    assert "staying awake: NO. The system refuses (Access denied)" in output
    assert "systemctl disable --now paretolab" in output
    unit, token = units / "system/paretolab.service", state / "paretolab/pcs-token"
    text = unit.read_text()
    assert "User=nobody" in text and not any(each in text for each in (TOKEN, PCS_TOKEN, "7654321"))
    assert (token.read_text().strip(), token.owner()) == (PCS_TOKEN, "nobody")
    assert [each.stat().st_mode & 0o777 for each in (token, token.parent)] == [0o600, 0o755]
    if shutil.which("systemd-analyze"):
        subprocess.run(["systemd-analyze", "verify", unit], check=True)

    server.wait_for("pc 7 is suspended")
    lab.run("unpause", prefix=apart)
    server.finish()
    assert pl.load(lab.folder / "a").F[0] == [7654321]
    assert "staying awake: NO on pc 7. The system refuses" in lab.run("status", "a")
