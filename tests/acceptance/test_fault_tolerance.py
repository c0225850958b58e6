"""Real processes are killed, frozen and cut off, and the front stays the same."""

import contextlib
import random
import signal
import time

import psutil
import pytest
from support.lab import evaluations, wait_until

import paretolab as pl
from paretolab.server.storage.store import Store

# Evaluations take the seconds in the file named in SLOW for as long as that exists, so that the
# faults fall within the run on any machine.
PACED = """
import contextlib, os, time, paretolab as pl

def paced(x):
    with contextlib.suppress(OSError), open(os.environ.get("SLOW", "")) as slow:
        time.sleep(float(slow.read()))
    return x[0], 1 - x[0] ** 0.5 + x[1:].sum()

problem = pl.Problem(paced, bounds=([0] * 5, [1] * 5), objectives=2)
"""


def wait_for_progress(folder, more=1):
    goal = evaluations(folder) + more
    wait_until(lambda: evaluations(folder) >= goal, "progress")


def assert_undisturbed(lab, folder, settings):
    lab.run("run", "paced.py", "--clients", 0, *settings, "--out", "calm")
    assert (folder / "front.csv").read_bytes() == (lab.folder / "calm/front.csv").read_bytes()
    assert pl.load(folder).failures == 0


def signal_family(program, number):
    family = psutil.Process(program.pid)
    for process in [*family.children(recursive=True), family]:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.send_signal(number)


@pytest.mark.parametrize(
    ("budget", "seconds"), [pytest.param(720, 0.3, id="surrogate"), (6000, 0.02)]
)
@pytest.mark.untraced
def test_twenty_rounds_of_killed_servers_and_killed_and_frozen_clients(lab, budget, seconds):
    lab.write("paced.py", PACED)
    settings = ("--population", 24, "--evaluations", budget)
    if budget != 720:  # rounds that are bred plainly
        settings += ("--no-surrogate",)
    slow, folder, rng = lab.write("slow", str(seconds)), lab.folder / "a", random.Random(1)
    env = {"SLOW": str(slow)}
    clients = [lab.client(env=env) for _ in range(3)]
    server = lab.server("paced.py", *settings, "--out", "a")
    for turn in range(20):
        wait_for_progress(folder)
        rng.shuffle(clients)
        signal_family(clients[0], signal.SIGSTOP)
        if turn % 2:
            signal_family(clients[1], signal.SIGKILL)
        else:
            clients[1].kill()
        clients[1] = lab.client(env=env)
        time.sleep(rng.uniform(0, 0.8))
        stored = evaluations(folder)
        server.kill()
        assert server.wait() == -signal.SIGKILL
        assert evaluations(folder) >= stored
        signal_family(clients[0], signal.SIGCONT)
        same_command = ("server", "paced.py", "--bind", lab.address, *settings, "--out", "a")
        server = lab.start(*(same_command if turn % 3 else ("resume", "a")))
    slow.unlink()
    assert ("The surrogate chooses" in server.finish()) == (budget == 720)
    for client in clients:
        client.finish()
    assert_undisturbed(lab, folder, settings)
    with contextlib.suppress(AssertionError):
        wait_until(lambda: not lab.processes())
    assert not [(each.cmdline(), each.status(), each.ppid()) for each in lab.processes()]


@pytest.mark.parametrize(
    ("budget", "seconds"),
    [pytest.param(400, 0.1, id="surrogate"), (2400, 0.02)],
)
@pytest.mark.untraced
def test_an_async_run_survives_killed_servers_and_clients(lab, budget, seconds):
    lab.write("paced.py", PACED)
    slow, folder = lab.write("slow", str(seconds)), lab.folder / "a"
    lab.client(slots=2, env={"SLOW": str(slow)})
    for _ in range(3):
        server = lab.server(
            "paced.py", "--population", 24, "--evaluations", budget, "--async", "--out", "a"
        )
        doomed = lab.client(env={"SLOW": str(slow)})
        wait_for_progress(folder, 30)
        doomed.kill()
        server.kill()
        server.wait()
    slow.unlink()
    designs = "the designs" if budget == 400 else "the first 2,000 designs"
    assert f"The surrogate chooses {designs}" in lab.run("resume", "a")
    with Store.for_reading(folder) as store:
        ids = sorted(id for batch in store.records.batches() for id in batch.ids.tolist())
    assert ids == list(range(budget))
    assert pl.load(folder).F.sum(axis=1).min() < 0.8


GATED = """
import ctypes, os, pathlib, subprocess, sys, time, paretolab as pl

def gated(x):
    gates, id = pathlib.Path(os.environ["GATES"]), pl.current_evaluation().id
    with (gates / "calls").open("a") as calls:
        print(id, file=calls)
    if (gates / "spawn").exists():
        sleeper = [sys.executable, "-c", "import time; time.sleep(999)"]
        subprocess.Popen(sleeper, start_new_session=True)
    if (gates / "hold").exists():
        ctypes.PyDLL(None).sleep(int((gates / "hold").read_text()))  # keeps the GIL
    while id < 1000 and not (gates / f"open-{id}").exists():  # a check has a far larger id
        time.sleep(0.01)
    (gates / f"done-{id}").touch()
    return x[0], -x[0]

problem = pl.Problem(gated, bounds=([0], [1]), objectives=2)
"""


@pytest.fixture
def calls(lab):
    lab.write("gated.py", GATED)
    log = lab.write("calls", "")
    return lambda: sorted(map(int, log.read_text().split()))


@pytest.mark.defaults
def test_work_done_or_begun_while_the_server_was_down_is_not_repeated(lab, calls):
    server = lab.server("gated.py", "--evaluations", 3, "--out", "a")
    client = lab.client(slots=3, env={"GATES": str(lab.folder)})
    wait_until(lambda: calls() == [0, 1, 2])
    server.kill()
    server.wait()
    server = lab.server("gated.py", "--evaluations", 3, "--out", "a")
    lab.write("open-0", "")
    wait_until(lambda: evaluations(lab.folder / "a") == 1)
    server.kill()
    lab.write("open-1", "")
    wait_until((lab.folder / "done-1").exists)
    server = lab.start("resume", "a")
    wait_until(lambda: evaluations(lab.folder / "a") == 2)
    lab.write("open-2", "")
    server.finish()
    client.finish()
    assert calls()[:-1] == [0, 1, 2]  # the last has checked the stored result


def test_an_evaluation_that_holds_the_gil_is_not_taken_for_a_dead_pc(lab, calls):
    lab.write("hold", "11")
    lab.write("open-0", "")
    lab.client(env={"GATES": str(lab.folder)})
    assert "silent" not in lab.server("gated.py", "--evaluations", 1, "--out", "a").finish()
    assert calls() == [0]


def test_a_frozen_pc_is_given_up_and_its_sleep_is_no_time_out(lab, calls):
    server = lab.server("gated.py", "--evaluations", 1, "--timeout", 6, "--out", "a")
    client = lab.client(env={"GATES": str(lab.folder)})
    wait_until(calls)
    signal_family(client, signal.SIGSTOP)
    server.wait_for("fell silent")
    signal_family(client, signal.SIGCONT)
    lab.write("open-0", "")
    server.finish()
    assert (calls(), pl.load(lab.folder / "a").failures) == ([0], 0)


@pytest.mark.parametrize("victim", ["client", "run"])
@pytest.mark.fresh
def test_no_process_outlives_a_killed_client_or_run(lab, calls, victim):
    lab.write("spawn", "")
    lab.write("hold", "999")
    env, survivors = {"GATES": str(lab.folder)}, []
    if victim == "client":
        survivors = [lab.server("gated.py", "--out", "a").pid]
        program = lab.client(env=env)
    else:
        program = lab.start("run", "gated.py", "--clients", 1, env=env)
    wait_until(lambda: any("time.sleep(999)" in str(each.cmdline()) for each in lab.processes()))
    program.kill()
    wait_until(lambda: [process.pid for process in lab.processes()] == survivors, "them to end")


def test_a_partition_and_ten_percent_packet_loss(lab, network):
    hosts, lossy = [network.host(number) for number in (1, 2, 3)], "numgen random mod 10 0 drop"
    lab.write("paced.py", PACED)
    slow, folder = lab.write("slow", "0.02"), lab.folder / "a"
    for host in hosts:
        network.filter(host, lossy)
    budget = ("--population", 24, "--evaluations", 240)
    server = lab.start(
        "server", "paced.py", "--bind", "0.0.0.0:5555", *budget, "--out", "a", prefix=hosts[0]
    )
    server.wait_for("paretolab client 10.77.0.1:5555 --token")
    for number, host in enumerate(hosts[1:], 1):
        arguments = ("10.77.0.1:5555", "--slots", 3, "--name", f"pc{number}")
        lab.start("client", *arguments, prefix=host, env={"SLOW": str(slow)})
    wait_for_progress(folder, 30)
    network.filter(hosts[0], "drop")
    server.wait_for("fell silent")
    network.filter(hosts[0], lossy)
    server.finish()
    lab.run("run", "paced.py", "--clients", 0, *budget, "--out", "calm")
    assert (folder / "front.csv").read_bytes() == (lab.folder / "calm/front.csv").read_bytes()
