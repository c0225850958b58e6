"""Windows' CPython under Wine, as a client and as the server. `.ci/windows` runs these."""

import contextlib
import os
import shutil
import subprocess

import numpy as np
import psutil
import pytest
from support.lab import PCS_TOKEN, REPOSITORY, evaluations, wait_until
from support.standing_lab import StandingLab
from support.versions import other_version

import paretolab as pl
from paretolab.client.owner.service_folder import ServiceFolder

pytestmark = pytest.mark.plots

# Under Wine, Python starts only with pipes as its output streams.
PYTHON = ("bash", "-o", "pipefail", "-c", 'wine "$WINDOWS_PYTHON" "$@" 2>&1 | cat', "bash")
WINDOWS = {"python": PYTHON}
UNRULY = """
import os, subprocess, sys, time
import paretolab as pl

def unruly(n, x):
    if n == 1:
        raise ValueError("no mesh for Ø 1 µm")
    if n == 2:
        os._exit(7)
    if n == 3:
        subprocess.run([sys.executable, "-c", "import time; time.sleep(600)"])
    with open("in.txt", "w") as file:
        file.write(f"{n + x}")
    with open("in.txt") as file:
        return {"a": float(file.read()), "b": -n}

variables = {"n": pl.Integer(0, 5), "x": pl.Choice([0.5])}
problem = pl.Problem(unruly, variables=variables, objectives=["a", "b"], keep=["in.txt"])
"""
# The solver hangs if it diverges, and otherwise writes its result to the latest of two steps.
SOLVED_IN_A_CASE = {
    "problem.toml": """
command = ["{python}", "solver.py", "{n}", "{load}"]
setup = ["env.sh", "set up.bat"]
cwd = "case"
files = ["case"]
fail_if = ["diverged"]
output = "case/step-*.txt"
variables.n = { type = "integer", lower = 1, upper = 3 }
objectives = { f = "min", n = "max" }
cases = { idle = { load = 1 }, full = { load = 2 } }
""",
    "env.sh": "export SCALE=10\n",
    "set up.bat": "@set SCALE=10\r\n",
    "solver.py": """
import os, sys, time
n, load = map(int, sys.argv[1:])
if n == 3 and load == 2:
    print("diverged", flush=True)
    time.sleep(600)
f = n * load * int(os.environ["SCALE"]) + int(open("offset").read())
for step, value in ((9, 0), (10, f)):
    with open(f"step-{step}.txt", "w") as file:
        print("f =", value, file=file)
""",
    "case/offset": "5",
}
LICENSED = """
command = ["{python}", "-c", "import os; print('f =', os.environ['LICENCE'])", "{n}"]
variables.n = { type = "integer", lower = 1, upper = 2 }
objectives = { f = "min" }
"""
# Wine refuses nothing, so this stands in for the refusal and for a desktop.
REFUSED = """
import types, psutil
from paretolab.client.owner import logins
logins._session_information = lambda session, kind: None
psutil.process_iter = lambda names: [types.SimpleNamespace(info={"name": "Explorer.EXE"})]
print(logins.logins(), logins.check().works, logins.check().note)
"""
SCRIPT = """
import paretolab as pl

variables = {"x": pl.Real(0, 1), "y": pl.Real(0, 1)}

def function(x, y):
    return {"a": x, "b": 1 - x + y}

problem = pl.Problem(function, variables=variables, objectives=["a", "b"])
here = pl.optimize(problem, evaluations=40, population=8, surrogate=False)
there = pl.optimize(problem, evaluations=40, population=8, surrogate=False, clients=2, out="a")
assert here.rows == there.rows
for _ in range(4):
    optimizer = pl.Optimizer(variables=variables, objectives=["a", "b"], evaluations=20, out="b")
    optimizer.tell([design | function(**design) for design in optimizer.ask(5)])
"""


def running(lab, text):
    found = []
    for process in lab.processes():
        with contextlib.suppress(psutil.Error):
            found += [process] * (text in " ".join(process.cmdline()))
    return found


def kill(program):
    """Python's main process alone, as the Task Manager would."""
    [python] = (each for each in psutil.Process(program.pid).children() if each.name() != "cat")
    python.kill()
    wait_until(lambda: not python.is_running(), "it to end")


def test_it_is_windows():
    code = "import sys; print(sys.platform)"
    assert subprocess.check_output([*PYTHON, "-c", code], input=b"") == b"win32\r\n"


def test_a_client_of_a_linux_server_gives_the_examples_fronts(lab):
    lab.client(slots=2, once=False, **WINDOWS)
    for name, budget in (("beam.py", 80), ("spring/spring.py", 80), ("pipe/problem.toml", 16)):
        path, out = REPOSITORY / "examples" / name, lab.folder / str(len(name))
        # The surrogate would magnify the last bits, in which the two systems' libraries differ.
        sizes = ("--evaluations", budget, "--population", 8, "--no-surrogate")
        lab.server(path, *sizes, "--out", out).finish()
        here = pl.optimize(path, evaluations=budget, population=8, surrogate=False)
        assert pl.load(out).ids.tolist() == here.ids.tolist()
        np.testing.assert_allclose(pl.load(out).F, here.F, rtol=1e-12)


def test_the_commands_in_a_folder_with_an_awkward_name(lab):
    shutil.copytree(REPOSITORY / "examples/pipe", lab.folder / "Rohr für Ω")
    problem, out = r"Rohr für Ω\problem.toml", "Lauf (1) Ω"
    assert "heat_loss" in lab.run("check", problem, **WINDOWS)
    few = ("--population", 4, "--evaluations", 8, "--clients", 2)
    assert "Done: 8 evaluations" in lab.run("run", problem, *few, "--out", out, **WINDOWS)
    assert (lab.folder / out / "report.html").is_file() and (
        lab.folder / out / "front.png"
    ).is_file()
    assert "budget is spent" in lab.run("status", out, **WINDOWS)
    lab.run("export", out, "--what", "all", "--out", "all.csv", **WINDOWS)
    assert (lab.folder / "all.csv").read_text("utf-8") == lab.run("export", out, "--what", "all")
    assert "same as in the run" in lab.run("evaluate", out, 0, **WINDOWS)


def test_a_surrogate_guides_the_same_run_for_any_clients(lab):
    for clients in (0, 2):
        given = ("--evaluations", 40, "--clients", clients, "--out", clients)
        assert "The surrogate chooses" in lab.run("run", "cantilever", *given, **WINDOWS)
    assert (lab.folder / "0/front.csv").read_bytes() == (lab.folder / "2/front.csv").read_bytes()
    assert len(pl.load(lab.folder / "0").F) >= 10


def test_errors_crashes_and_time_outs_fail_only_their_designs(lab):
    lab.write("unruly.py", UNRULY)
    lab.client(slots=2, once=False, **WINDOWS)
    lab.server("unruly.py", "--timeout", 5, "--out", "a").finish()
    table, result = lab.run("export", "a", "--what", "all"), pl.load(lab.folder / "a")
    assert (result.evaluations, result.failures) == (6, 3)
    assert result.F.tolist() == [[0.5, 0], [4.5, -4], [5.5, -5]]
    for reason in ("no mesh for Ø 1 µm", "exited with status 7", "No result within 5 s"):
        assert reason in table
    kept = [(lab.folder / f"a/kept/{id}/in.txt").read_text() for id in result.ids]
    assert kept == ["0.5", "4.5", "5.5"]
    wait_until(lambda: not running(lab, "time.sleep(600)"), "the hung program to be ended")


def test_a_batch_file_sets_up_a_solver_that_is_watched_in_its_folder(lab):
    for name, text in SOLVED_IN_A_CASE.items():
        lab.write(name, text)
    lab.client(slots=2, once=False, **WINDOWS)
    lab.server("problem.toml", "--out", "a").finish()
    assert pl.load(lab.folder / "a").F.tolist() == [[25, 1], [45, 2]]
    assert "In the case full:\ndiverged" in lab.run("export", "a", "--what", "all")
    wait_until(lambda: not running(lab, "solver.py"), "the diverged solver to be ended")


def test_a_killed_server_resumes_and_a_killed_client_leaves_nothing_running(lab):
    given = ("beam.py", "--population", 8, "--evaluations", 200)
    shutil.copy(REPOSITORY / "examples/beam.py", lab.folder)
    server = lab.server(*given, "--delay", 0.05, "--out", "a", **WINDOWS)
    doomed = lab.client(slots=2, **WINDOWS)
    server.wait_for("joined")
    wait_until(lambda: evaluations(lab.folder / "a") > 10, "progress")
    kill(server)
    assert running(lab, "slots.main")
    kill(doomed)
    wait_until(lambda: not running(lab, "slots.main"), "the slots to end")
    client = lab.client(slots=2)
    assert "Continuing from" in lab.run("resume", "a", **WINDOWS)
    client.finish()
    calm = pl.optimize(lab.folder / "beam.py", population=8, evaluations=200)
    assert pl.load(lab.folder / "a").ids.tolist() == calm.ids.tolist()
    np.testing.assert_allclose(pl.load(lab.folder / "a").F, calm.F, rtol=1e-12)


def test_a_script_without_a_main_guard(lab):
    lab.write("study.py", SCRIPT)
    ran = subprocess.run([*PYTHON, "study.py"], cwd=lab.folder, input=b"", capture_output=True)
    assert ran.returncode == 0, ran.stdout.decode(errors="replace")
    assert [evaluations(lab.folder / name) for name in "ab"] == [40, 20]


def test_a_client_finds_its_server_by_the_token_and_a_server_is_found(lab, network):
    # Wine's server opens the sockets, so its whole network must join the LAN.
    assert [*psutil.net_if_addrs()] == ["lo"], "run this through .ci/windows"
    network.host(1, of_process=os.getpid())
    windows, linux = WINDOWS, {"prefix": network.host(2)}
    for port, number, serving, working in ((6001, 2, linux, windows), (6002, 1, windows, linux)):
        client = lab.start("client", "--slots", 2, "--once", **working)
        given = ("--population", 8, "--evaluations", 16, "--bind", f"0.0.0.0:{port}", "--out", port)
        lab.run("server", "zdt1", *given, env={"PARETOLAB_NO_ANNOUNCE": None}, **serving)
        assert f"at 10.77.0.{number}:{port}" in client.finish()


def test_a_pc_serves_a_lab_of_another_version_and_yields_to_its_owner(lab):
    standing = StandingLab(lab)
    standing.open(env=other_version(lab.folder, "9.9.9"))
    trail, few = standing.trail, ("--evaluations", 16, "--population", 8, "--no-surrogate")
    problems = {"wing": trail.problem("wing"), "pump": trail.problem("pump", weight=2)}
    for name, problem in problems.items():
        standing.submit(problem, name, *few, user=name)
    trail.hold.touch()
    # A pause reaches every client of its account, and the other tests share this Wine's.
    own_account = {"WIN_PD_OVERRIDE_LOCAL_APPDATA": f"Z:{lab.folder / 'account'}"}
    pc = standing.pc("windows", "--once", slots=2, env=own_account, **WINDOWS)
    pc.wait_for("The server runs paretolab 9.9.9")
    wait_until(lambda: trail.count("begin") == 2, "both slots to work")
    lab.run("pause", env=own_account, **WINDOWS)
    standing.wait_for("windows", "suspended", "pcs")
    pc.wait_for("Suspended, since")
    trail.hold.unlink()
    assert "suspended" in standing.ask("queue", **WINDOWS)
    assert trail.count("end") == 0
    lab.run("unpause", env=own_account, **WINDOWS)
    pc.finish()
    for name, problem in problems.items():
        standing.wait_for(name, "done")
        standing.ask("fetch", name, "--out", f"got-{name}", **WINDOWS)
        here = pl.optimize(problem, evaluations=16, population=8, surrogate=False)
        np.testing.assert_allclose(pl.load(lab.folder / f"got-{name}").F, here.F, rtol=1e-12)


def test_when_idle_says_what_windows_tells(lab):
    client = lab.client("--when-idle", **WINDOWS)
    client.wait_for("this PC tells logins and locked screens")
    client.wait_for("Cannot reach a server")
    assert "Traceback" not in client.output


def test_a_refusal_to_tell_of_logins_is_reported_and_leaves_the_desktops_to_count():
    output = subprocess.check_output([*PYTHON, "-c", REFUSED], input=b"").decode()
    assert "[Login(idle_seconds=None)] False Windows refuses to tell" in output


def test_a_services_client_has_its_variables_keeps_a_log_and_checks_itself(lab):
    folder = ServiceFolder(lab.folder / "service")
    folder.fill(PCS_TOKEN, {"LICENCE": "7"})
    server = lab.server(lab.write("licensed/problem.toml", LICENSED), "--out", "a")
    server.wait_for("paretolab client")
    client = lab.client("--service-folder", f"Z:{folder.path}", **WINDOWS)
    server.finish()
    assert pl.load(lab.folder / "a").F[0] == [7]
    assert "Joined" not in client.finish() and "Joined" in folder.log.read_text()
    verdicts = {check.subject: check.works for check in folder.read_report()}
    passed = dict.fromkeys(["server", "token", "staying awake", "seeing logins", "priority"], True)
    assert verdicts == passed | {"account": False}  # under Wine everybody is an administrator
