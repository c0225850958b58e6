"""A real lab: submitting, fetching, extending, and runs that must not disturb each other."""

import contextlib
import json
import signal
import time
from collections import Counter

import psutil
import pytest
from support.lab import TOKEN, wait_until
from support.standing_lab import StandingLab, assert_same_front
from support.versions import other_version

import paretolab as pl

PLAIN = {"population": 10, "surrogate": False}
FLAGS = ("--population", 10, "--no-surrogate")


@pytest.fixture
def standing(lab):
    standing = StandingLab(lab)
    standing.open()
    return standing


def process_of(standing, name):
    def found():
        children = psutil.Process(standing.server.pid).children()
        alive = (each for each in children if each.status() != psutil.STATUS_ZOMBIE)
        return next((each for each in alive if str(standing.folder / name) in each.cmdline()), None)

    return wait_until(found, f"the process of {name}")


def test_two_users_share_the_pcs_and_fetch_the_fronts_that_they_get_alone(standing):
    trail = standing.trail
    wing, pump = trail.problem("wing"), trail.problem("pump", weight=2)
    assert "waits for a PC" in standing.submit(wing, "wing", "--evaluations", 60, *FLAGS)
    standing.submit(pump, "pump", "--evaluations", 50, "--seed", 2, *FLAGS, user="bo")
    listed = json.loads(standing.ask("queue", "--json"))
    assert [(run["name"], run["user"], run["state"], run["slots"]) for run in listed] == [
        ("wing", "ann", "queued", 0),
        ("pump", "bo", "queued", 0),
    ]
    pc = standing.pc("pc1", "--once", slots=3)
    for name in ("wing", "pump"):
        standing.wait_for(name, "done")
    pc.finish()
    assert_same_front(standing.fetched("wing"), wing, evaluations=60, **PLAIN)
    assert_same_front(standing.fetched("pump"), pump, evaluations=50, seed=2, **PLAIN)
    assert trail.most_at_once() <= 3
    for line in ("ann at 127.0.0.1 submits wing: the problem trailed", "pump of bo runs on pc1 at"):
        assert line in standing.log
    assert TOKEN not in standing.log + standing.server.output


def test_a_run_is_fetched_early_cancelled_continued_extended_and_resumed_at_home(standing, lab):
    trail, folder = standing.trail, lab.folder / "fetched/wing"
    wing = trail.problem("wing", seconds=0.1)
    standing.pc("pc1")
    standing.submit(wing, "wing", "--evaluations", 60, *FLAGS)
    wait_until(lambda: standing.listed("wing").get("evaluations", 0) >= 10)
    trail.hold.touch()
    early = standing.fetched("wing")
    assert early.ending is None and early.evaluations >= 10 and (folder / "front.csv").exists()
    (folder / "notes.txt").write_text("mine")
    standing.ask("cancel", "wing", "--user", "admin")
    assert "admin at 127.0.0.1 has cancelled it" in standing.wait_for("wing", "cancelled")["note"]
    wait_until(lambda: not any(map(psutil.pid_exists, trail.at_work())), "its evaluation to end")
    assert "cancelled already" in standing.refused("cancel", "wing")
    trail.hold.unlink()

    assert "done" in standing.ask("submit", "--name", "wing", "--user", "ann", "--wait")
    assert_same_front(standing.fetched("wing"), wing, evaluations=60, **PLAIN)
    assert (folder / "notes.txt").read_text() == "mine"
    given = ("submit", wing, "--name", "wing", "--user", "ann", *FLAGS)
    assert "already at 60" in standing.refused(*given, "--evaluations", 20)
    assert "seed (there 1, here 5)" in standing.refused(*given, "--evaluations", 70, "--seed", 5)
    assert "ann has a run wing" in standing.refused(
        "submit", wing, "--name", "WING", "--user", "bo"
    )
    standing.ask(*given, "--evaluations", 70, "--wait")
    extended = standing.fetched("wing")
    assert extended.evaluations == 70 and not extended.contents.on_trust
    trail.problem("wing", weight=3)
    assert "its code (wing.py)" in standing.refused(*given, "--evaluations", 80)

    assert "Done: 80 evaluations" in lab.run("resume", folder, "--evaluations", 80, "--clients", 0)
    assert "continued since it was fetched" in standing.refused("fetch", "wing", "--out", folder)
    assert "is not empty" in standing.refused("fetch", "wing", "--out", "trail")
    assert "Did you mean 'wing'" in standing.refused("fetch", "wnig")
    assert pl.load(folder).evaluations == 80 and not (lab.folder / "wnig").exists()


def test_what_cannot_run_is_refused_at_once_and_leaves_nothing(standing, lab):
    source = standing.trail.problem("wing").read_text()
    spoilt = {
        "not_there": source.replace("import os", "import os, not_there"),
        "SyntaxError": source + "(",
        "no licence": source.replace(
            '    if "TRAIL"', '    raise OSError("no licence")\n    if "TRAIL"'
        ),
    }
    for cause, text in spoilt.items():
        assert cause in standing.submit(lab.write("bad.py", text), "bad", status=2)
    # It loads on the user's machine, but not on the lab's.
    local = lab.write("local.py", source.replace("import time", "import time\nos.environ['MINE']"))
    output = standing.submit(local, "bad", status=2, env={"MINE": "1"})
    assert "The lab cannot run the problem" in output and "MINE" in output
    assert json.loads(standing.ask("queue", "--json")) == []
    assert sorted(path.name for path in standing.folder.iterdir()) == [".lab", "lab.log"]
    assert "Submitted" in standing.submit(
        lab.write("bad.py", spoilt["no licence"]), "bad", "--no-check"
    )


def test_a_failed_run_is_replaced_by_a_mended_one_under_its_name(standing, lab):
    wing = standing.trail.problem("wing", while_at_work="raise OSError('no licence')")
    standing.pc("pc1", slots=2)
    output = standing.submit(wing, "wing", "--evaluations", 30, *FLAGS, "--wait", status=1)
    assert "has ended as failed" in output and "no licence" in output
    standing.submit(standing.trail.problem("wing"), "wing", "--evaluations", 30, *FLAGS, "--wait")
    assert standing.fetched("wing").failures == 0


def test_a_crash_a_freeze_and_an_endless_repair_do_not_disturb_another_run(standing, lab):
    trail = standing.trail
    endless = "repair=lambda x, y: time.sleep(10**6 * ('TRAIL' in os.environ)) or {}"
    problems = {name: trail.problem(name) for name in ("crashing", "frozen", "sound")}
    problems["endless"] = trail.problem("endless", declared=endless)
    for name in ("crashing", "frozen"):
        standing.submit(problems[name], name, "--evaluations", 100_000, *FLAGS, user=name)
    standing.submit(problems["endless"], "endless", "--evaluations", 100, *FLAGS, user="endless")
    standing.pc("pc1", slots=2)
    wait_until(lambda: trail.count("end", "frozen") and trail.count("end", "endless") >= 10)
    (frozen := process_of(standing, "frozen")).suspend()
    standing.submit(problems["sound"], "sound", "--evaluations", 60, *FLAGS)
    while standing.listed("crashing")["state"] != "failed":
        with contextlib.suppress(psutil.Error):
            for process in psutil.Process(standing.server.pid).children():
                if str(standing.folder / "crashing") in process.cmdline():
                    process.kill()
        time.sleep(0.1)
    assert "was ended by SIGKILL, 3 times" in standing.listed("crashing")["note"]
    standing.wait_for("sound", "done")
    assert_same_front(standing.fetched("sound"), problems["sound"], evaluations=60, **PLAIN)
    wait_until(lambda: "busy or stuck" in standing.listed("frozen")["note"])
    before = standing.listed("frozen")["evaluations"]
    frozen.resume()
    wait_until(lambda: standing.listed("frozen")["evaluations"] > before + 20, "it to go on")


@pytest.mark.root
def test_a_full_folder_fails_its_run_alone(lab):
    standing, small = StandingLab(lab), lab.folder / "lab/full"
    small.mkdir(parents=True)
    mounting = f'mount -t tmpfs -o size=400k tmpfs "{small}" && exec "$@"'
    standing.open(prefix=("unshare", "--mount", "sh", "-c", mounting, "sh"))
    standing.pc("pc1", slots=2)
    standing.submit("zdt1", "full", "--evaluations", 100_000)
    sound = standing.trail.problem("sound")
    standing.submit(sound, "sound", "--evaluations", 60, *FLAGS, "--wait", user="bo")
    assert "disk" in standing.wait_for("full", "failed")["note"]
    assert_same_front(standing.fetched("sound"), sound, evaluations=60, **PLAIN)


def test_a_killed_lab_goes_on_with_its_queue_and_repeats_only_its_checks(standing):
    trail = standing.trail
    wing, pump = trail.problem("wing"), trail.problem("pump", weight=2)
    standing.submit(wing, "wing", "--evaluations", 80, *FLAGS)
    standing.submit(pump, "pump", "--evaluations", 80, *FLAGS, user="bo")
    pc = standing.pc("pc1", slots=2)
    wait_until(lambda: min(trail.count("end", name) for name in ("wing", "pump")) >= 10)
    trail.hold.touch()
    wait_until(lambda: len(trail.at_work()) == 2)
    before_the_kill = Counter(tuple(call[1::2]) for call in trail.lines() if call[0] == "begin")
    orphans = psutil.Process(standing.server.pid).children()
    standing.server.send_signal(signal.SIGKILL)
    pc.wait_for("Lost the server")
    assert "The lab is not running" in standing.lab.run("status", "lab")
    standing.open().wait_for("pc1 at 127.0.0.1 has joined")
    wait_until(lambda: pc.output.count("Joined auto") >= 2, "its sessions to be back")
    trail.hold.unlink()
    for name, problem in (("wing", wing), ("pump", pump)):
        standing.wait_for(name, "done")
        assert_same_front(standing.fetched(name), problem, evaluations=80, **PLAIN)
    in_all = Counter(tuple(call[1::2]) for call in trail.lines() if call[0] == "begin")
    assert sum(in_all[design] - count for design, count in before_the_kill.items()) == 2  # one each
    assert trail.most_at_once() == 2
    assert not any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in orphans)


def test_optimize_submits_waits_and_fetches_and_the_same_call_extends(standing, lab):
    def bowl(x):
        return [x[0], 1 - x[0] + x[1] ** 2]

    problem = pl.Problem(bowl, bounds=([0, -1], [1, 1]), objectives=2)
    standing.pc("pc1", slots=2)
    given = {"lab": standing.address, "token": TOKEN, "out": lab.folder / "my bowl", **PLAIN}
    assert_same_front(
        pl.optimize(problem, evaluations=50, **given), problem, evaluations=50, **PLAIN
    )
    assert pl.optimize(problem, evaluations=80, **given).evaluations == 80
    assert [run["name"][:8] for run in standing.state()["runs"]] == ["my-bowl-"]
    with pytest.raises(pl.InputError, match="leave out clients"):
        pl.optimize(problem, clients=2, **given)


def test_kept_files_and_reused_results_travel_both_ways(standing, lab):
    writing = "pathlib.Path('mesh.txt').write_text(repr(x))"
    wing = standing.trail.problem("wing", declared="keep=['mesh.txt']", while_at_work=writing)
    pl.optimize(wing, evaluations=20, out=lab.folder / "earlier", **PLAIN)
    standing.pc("pc1", slots=2)
    standing.submit(
        wing, "wing", "--evaluations", 30, *FLAGS, "--seed", 2, "--reuse", "earlier", "--wait"
    )
    result = standing.fetched("wing")
    own = [(id, row) for id, row in zip(result.ids, result.rows, strict=True) if id >= 0]
    assert own and min(result.ids) < 0
    for id, row in own:
        assert (result.folder / f"kept/{id}/mesh.txt").read_text() == repr(row["x"])


@pytest.mark.defaults
@pytest.mark.untraced
def test_two_users_keep_their_fronts_through_a_kill_an_owners_return_and_an_upgrade(lab, network):
    server, laptop = network.host(1), network.host(2)
    announcing = {"PARETOLAB_NO_ANNOUNCE": None}
    standing = StandingLab(lab, "10.77.0.1:5555", users={"prefix": laptop})
    standing.open(prefix=server, env=announcing)
    trail, homes = (
        standing.trail,
        [{"XDG_STATE_HOME": str(lab.folder / f"home{n}")} for n in range(3)],
    )
    pcs = [
        standing.pc(f"pc{n}", "--hand-back", 2, slots=2, prefix=network.host(10 + n), env=homes[n])
        for n in range(3)
    ]
    problems = {"wing": trail.problem("wing", 0.2), "pump": trail.problem("pump", 0.3, weight=2)}
    trail.hold.touch()  # or the first run may be nearly over when the second begins
    standing.submit(problems["wing"], "wing", "--evaluations", 200)
    # This user gives no address.
    given = (
        "submit",
        problems["pump"],
        "--name",
        "pump",
        "--user",
        "bo",
        "--evaluations",
        200,
        *FLAGS,
    )
    lab.run(*given, prefix=laptop)
    trail.hold.unlink()

    def both_pass(count):
        wait_until(lambda: min(trail.count("end", name) for name in problems) >= count, f"{count}")

    both_pass(15)
    standing.server.kill()
    standing.open(prefix=server, env=announcing)
    both_pass(35)
    lab.run("pause", env=homes[0])
    assert standing.wait_for("pc0", "suspended", "pcs")["notes"] == ["its owner has paused it"]
    both_pass(60)
    trail.hold.touch()  # so that the runs outlast the next steps
    lab.run("unpause", env=homes[0])
    pcs[0].wait_for("This PC is lent again")
    standing.server.terminate()
    standing.server.finish(130)
    assert all(standing.listed(name)["state"] == "running" for name in problems)
    trail.hold.unlink()
    standing.open(prefix=server, env=other_version(lab.folder, "9.9.9"))
    for pc in pcs:
        pc.wait_for("The server runs paretolab 9.9.9, so this PC does too")
    for name in problems:
        assert standing.wait_for(name, "done")["failures"] == 0
    assert_same_front(standing.fetched("wing"), problems["wing"], evaluations=200)
    assert_same_front(standing.fetched("pump"), problems["pump"], evaluations=200, **PLAIN)
    after_upgrade = standing.server.output
    assert all(f"runs on pc{n} at 10.77.0.{10 + n}" in after_upgrade for n in range(3))
