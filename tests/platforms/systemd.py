"""The service on a real systemd, in an emulated PC. `.ci/systemd` runs these.

They follow one PC from its installation on, so each test needs those before it.
"""

import contextlib
import os
import re
from pathlib import Path

import pytest
from support.emulated_pc import TESTS_HOST, EmulatedPc
from support.lab import PCS_TOKEN, REPOSITORY, Lab, wait_until
from support.manual import SOME_ADDRESS, blocks
from support.standing_lab import StandingLab

ADDRESS = f"{TESTS_HOST}:5555"
BEAM = """
command = ["beam-solver", "{x}"]
variables.x = { lower = 1, upper = 2 }
objectives = { mass = "min", stiffness = "max" }
"""
# As version 1.2 wrote it.
EARLIER_UNIT = f"""
[Service]
User=admin
ExecStart=/opt/paretolab/bin/python -P -m paretolab client {ADDRESS} --token-file /run/token
Restart=always
"""
SPINNING = """
import os, pathlib, time, paretolab as pl

def spin(x):
    pathlib.Path("/tmp/spinning").write_text(str(os.getpid()))
    while True:
        pass

problem = pl.Problem(spin, variables={"x": pl.Real(0, 1)}, objectives=1)
"""
# The share of the processor that a process takes beside one of the owner's.
CONTEST = """
ticks() {{ cut -d' ' -f14,15 /proc/$1/stat | tr ' ' +; }}
theirs=$(ticks {pid}) ours=$(ticks $$)
until ((SECONDS > 8)); do :; done
theirs=$(($(ticks {pid}) - ($theirs))) ours=$(($(ticks $$) - ($ours)))
echo $((100 * theirs / (theirs + ours)))
"""
SOLVER = "cat /tmp/solver"
# From logind's own records, since asking it would be load to which the client yields.
LOCK = "grep -D skip -r WHAT={} /run/systemd/inhibit"
MAIN_PID = "systemctl show --property=MainPID --value paretolab"


@pytest.fixture(scope="module")
def pc():
    with contextlib.closing(EmulatedPc(Path(os.environ["PC_FOLDER"]))) as pc:
        pc.wait_for_boot()
        yield pc


@pytest.fixture(scope="module")
def standing(pc, tmp_path_factory):
    with contextlib.closing(Lab(tmp_path_factory.mktemp("lab"), has_plots=False)) as lab:
        standing = StandingLab(lab, ADDRESS)
        standing.open()
        yield standing


def recipes_line():
    page = REPOSITORY / "docs/recipes/room-of-pcs.md"
    [[line]] = (block.lines for block in blocks(page) if block.run_by == ".ci/systemd")
    return SOME_ADDRESS.sub(ADDRESS, line).replace("TOKEN", PCS_TOKEN)


def verdicts(output):
    return dict(re.findall(r"^  ([a-z ]+): (yes|NO)\b", output, re.MULTILINE))


def removal(output):
    return re.search(r"To remove it[^:]*: (.*)", output)[1]


def submit(standing, name, text=BEAM, suffix="toml"):
    problem = standing.lab.write(f"{name}/problem.{suffix}", text)
    standing.submit(problem, name, "--evaluations", 4, "--no-surrogate", "--no-check")


def share_of(pc, pid):
    share = int(pc.run_as("owner", CONTEST.format(pid=pid)))
    print(f"The slot took {share}% of a contested processor.")
    return share


@pytest.fixture(scope="module")
def installed(pc, standing):
    return pc.run_as("admin", recipes_line())


def test_the_recipe_installs_a_service_on_which_everything_works(pc, installed):
    print(installed)
    subjects = ["server", "token", "staying awake", "seeing logins", "priority", "account"]
    assert verdicts(installed) == dict.fromkeys(subjects, "yes")
    assert "as admin" in installed and "SOLVER_LICENCE" in installed
    looking = "systemctl show paretolab; grep -rs '' /etc/systemd/system /var/lib/paretolab; true"
    seen = pc.run_as("owner", looking)
    assert "ExecStart" in seen and "for us" not in seen and PCS_TOKEN not in seen
    second = pc.run_as("owner", recipes_line().removeprefix("sudo "), status=2)
    assert "was installed with sudo" in second


def test_after_a_reboot_it_runs_the_shells_solver_and_holds_a_sleep_lock(pc, standing, installed):
    pc.reboot()
    pc.run("touch /run/hold")
    submit(standing, "beam")
    pc.wait_for(SOLVER)
    pc.wait_for(LOCK.format("sleep"))
    assert set(verdicts(standing.ask("queue")).values()) == {"yes"}


def test_it_yields_to_a_login_and_goes_on_afterwards(pc, standing):
    solver = pc.wait_for(SOLVER)
    pc.run("systemctl start getty@tty2")
    wait_until(lambda: standing.listed("pc1", "pcs")["notes"] == ["somebody is logged in"])
    pc.wait_for(f"grep stopped /proc/{solver}/status")
    pc.wait_for(f"! {LOCK.format('sleep')}")
    pc.run("systemctl stop getty@tty2; loginctl terminate-user owner || true")
    standing.wait_for("pc1", "working", "pcs")


def test_it_comes_back_after_kill_9_and_finishes_the_run(pc, standing):
    killed, solver = pc.run(MAIN_PID), pc.wait_for(SOLVER)
    pc.run(f"kill -9 {killed}")
    pc.wait_for(f"[ ! -e /proc/{solver} ]")
    pc.run("rm /run/hold")
    done = standing.wait_for("beam", "done")
    assert (done["evaluations"], done["failures"]) == (4, 0)
    assert pc.run(MAIN_PID) not in (killed, "0")


def test_installing_again_takes_effect_and_a_slot_leaves_the_processor_to_the_owner(pc, standing):
    pc.run_as("admin", recipes_line().replace("--when-idle", "--name again"))
    submit(standing, "spin", SPINNING, "py")
    assert share_of(pc, pc.wait_for("cat /tmp/spinning")) < 20
    assert standing.listed("again", "pcs")["state"] == "working"


def test_the_printed_command_removes_it(pc, standing, installed):
    pc.run(removal(installed))
    standing.wait_for("again", "disconnected", "pcs")
    assert not pc.run("find /etc /var/lib /sys/fs/cgroup -name '*paretolab*'; rm /tmp/spinning")


def test_the_unit_of_version_1_2_gets_what_it_can_and_reports_the_rest(pc, standing):
    unit = "/run/systemd/system/paretolab.service"
    pc.run(f"echo {PCS_TOKEN} >/run/token; echo '{EARLIER_UNIT}' >{unit}")
    pc.run("systemctl daemon-reload; systemctl start paretolab")
    slot = pc.wait_for("cat /tmp/spinning")
    pc.wait_for(LOCK.format("idle"))
    assert share_of(pc, slot) > 35
    queue = standing.ask("queue")
    print(queue)
    lacking = re.findall(r"^  ([a-z ]+): NO on pc1\. .*--at-boot", queue, re.MULTILINE)
    assert lacking == ["priority", "service", "staying awake"]
    pc.run(f"systemctl stop paretolab; rm {unit}")
    standing.ask("cancel", "spin", "--user", "ann")


def test_a_service_that_cannot_start_is_not_said_to_run(pc, standing):
    line = recipes_line().removeprefix("sudo ")
    output = pc.run(f"SUDO_USER=nobody {line}", status=1)
    print(output)
    assert "has not started" in output and "Cannot write in /nonexistent" in output
    pc.run(removal(output))


def test_a_user_unit_runs_from_any_path_and_on_its_own_pc_only(pc, standing):
    python = "/opt/ann\\'s\\ \\$5%/bin/python"
    pc.run(f"ln -s paretolab {python.removesuffix('/bin/python')}")
    installing = f"{python} -m paretolab client {ADDRESS} --token {PCS_TOKEN} --name own --at-boot"
    output = pc.run_as("owner", installing, status=3)
    print(output)
    assert [subject for subject, said in verdicts(output).items() if said == "NO"] == [
        "staying awake",
        "priority",
    ]
    standing.wait_for("own", "idle", "pcs")
    second = pc.run(f"SUDO_USER=owner {recipes_line().removeprefix('sudo ')}", status=2)
    assert "as owner: systemctl --user disable --now paretolab" in second
    pc.run("hostname pc2")
    restarting = "systemctl --user restart paretolab; systemctl --user is-active paretolab"
    assert pc.run_as("owner", restarting, status=3) == "inactive"
    pc.run_as("owner", removal(output))
    assert not pc.run("find /home/owner/.config -type f")
