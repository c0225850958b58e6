"""The dashboard, the lab's page, `status` and `queue` say the same of a run in every state."""

import contextlib
import json
import random
import shlex
import signal
import sys
import time
from urllib.request import urlopen

import psutil
import pytest
from click.testing import CliRunner
from support.lab import PATIENCE, PCS_TOKEN, TOKEN, free_port, wait_until
from support.old_solver import OLD, PLATE, SEARCH
from support.standing_lab import StandingLab
from support.switched import CAUSE, Switches
from support.unlicensed import NO_TIME

from paretolab import cli
from paretolab.common.protocol.messages import SILENCE_SECONDS
from paretolab.view.dashboard.launcher import Dashboard

pytestmark = [pytest.mark.browser, pytest.mark.plots, pytest.mark.xdist_group("chromium")]

FLAGS = ("--population", 10, "--no-surrogate")
PAUSED = "paused, as every PC fails"
ROWS = """
    return [...document.querySelectorAll(`#${arguments[0]} tbody tr`)].map((row) => ({
        ...Object.fromEntries([...row.cells].map((td) => [td.dataset.heading, td.textContent])),
        badge: row.querySelector(".badge")?.textContent,
    }));
"""


def rows_of(page, table):
    return {row["Name"]: row for row in page.run(ROWS, table)}


def eventually(check):
    """Pages and files follow a change a moment later, so this tries until the check holds."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with contextlib.suppress(AssertionError, KeyError):
            return check()
        time.sleep(0.25)
    return check()


def assert_usable(page):
    assert not page.hard_to_read() and not page.unreachable_by_keyboard()
    with page.in_the_dark():
        eventually(lambda: assert_dark_and_readable(page))
    with page.as_phone():
        wait_until(lambda: not page.off_the_screen(), "the page to fit a phone")
        assert not page.cut_texts()
    with page.as_phone(width=688), page.on_paper():  # as narrow as A4 within its margins
        assert not page.off_the_paper()


def assert_dark_and_readable(page):
    assert page.is_dark() and not page.hard_to_read()


def sentences_of(situation):
    steps = [text for step in situation["advice"] for text in step.values()]
    return [situation["label"], situation["cause"], *situation["warnings"], *steps]


class WatchedLab(StandingLab):
    """A lab with its page open in one window, and the page of a run in another."""

    def __init__(self, lab, page):
        super().__init__(lab)
        self.page = page
        self.switches = Switches(lab)
        self.pcs = {}
        self._dashboard = f"127.0.0.1:{free_port()}"
        self.url = f"http://{self._dashboard}/"
        self.start()
        page.driver.get(self.url)
        self._labs_window = page.driver.current_window_handle
        page.driver.switch_to.new_window("window")
        self._runs_window = page.driver.current_window_handle

    def close_window(self):
        self.runs_page().driver.close()
        self.labs_page()

    def start(self):
        self.open("--dashboard", self._dashboard)

    def start_pc(self, name, env=None):
        self.pcs[name] = self.pc(name, env=self.switches.environment | (env or {}))

    def labs_page(self):
        self.page.driver.switch_to.window(self._labs_window)
        return self.page

    def runs_page(self):
        self.page.driver.switch_to.window(self._runs_window)
        return self.page

    def watch(self, name):
        wait_until(lambda: self.listed(name))
        self.runs_page().open(f"{self.url}runs/{name}")

    def printed(self, command, *arguments):
        """By a command in this process, since they are asked very often."""
        ran = CliRunner().invoke(cli.paretolab, [command, *arguments], catch_exceptions=False)
        assert ran.exit_code == 0
        return ran.output

    def status_text(self, folder, *options):
        return self.printed("status", str(self.lab.folder / folder), *options)

    def queue_text(self, *options):
        return self.printed("queue", "--lab", self.address, "--token", TOKEN, *options)

    def status(self, folder):
        return json.loads(self.status_text(folder, "--json"))

    def go_on_a_little(self, name):
        before = self.listed(name).get("evaluations", 0)
        self.switches.hold.unlink(missing_ok=True)
        wait_until(lambda: self.listed(name)["evaluations"] > before + 12, "more results")
        self.switches.hold.touch()

    def agreed(self, name, state, *words, answers=True):
        """The run's status, once all four say that it is in this state, and have these words."""

        return eventually(lambda: self._compare(name, state, words, answers))

    def _compare(self, name, state, words, answers):
        status = self.status(f"lab/{name}")
        situation = status["situation"]
        assert situation["state"] == state
        lab = self.status("lab")
        lists = [lab["runs"]]
        texts = [self.status_text(f"lab/{name}"), self.status_text("lab")]
        if answers:
            lists.append(json.loads(self.queue_text("--json")))
            texts.append(self.queue_text())
        for runs in lists:
            run = next(each for each in runs if each["name"] == name)
            for field in ("situation", "evaluations", "budget", "failures", "front", "failing"):
                assert run[field] == status[field], field
        evaluations = f"{status['evaluations']:,}"
        budget = f"of {status['budget']:,}"

        page = self.labs_page()
        row = rows_of(page, "runs")[name]
        assert row["Evaluations"] == f"{evaluations} {budget}"
        assert (row["Failed"], row["Front"]) == (str(status["failures"]), str(status["front"]))
        assert (row["badge"], page.text("#state")) == (
            situation["label"],
            lab["situation"]["label"],
        )
        pcs = {name: each["badge"] for name, each in rows_of(page, "pcs").items()}
        assert pcs == {pc["name"]: pc["activity"] for pc in lab["pcs"]}
        texts.append(" ".join(row.values()))

        page = self.runs_page()
        assert page.text("#state") == situation["label"]
        assert f"Evaluations{evaluations}{budget}" in page.text("#tiles")
        assert f"Front{status['front']}" in page.text("#tiles")
        assert f"Failures{status['failures']}" in page.text("#tiles")
        clients = {name: each["badge"] for name, each in rows_of(page, "clients").items()}
        assert clients == {client["name"]: client["state"] for client in status["clients"]}
        texts.append(page.text("#situation"))

        if state in ("running", "waiting", "paused"):
            assert {name: clients.get(name) for name in pcs} == pcs
        for text in texts:
            assert all(sentence in text for sentence in (*sentences_of(situation), *words)), text
        return status

    def follow(self, step):
        """Give the command that a page offers, as its reader would on another machine."""
        return self.lab.run(
            *shlex.split(step["command"])[1:], cwd=self.lab.write("home/a", "").parent
        )

    def assert_no_secret(self, *names):
        for path in ("", *(f"runs/{name}/" for name in names)):
            with urlopen(f"{self.url}{path}state.json") as answer:
                text = answer.read().decode()
            assert not [each for each in (TOKEN, PCS_TOKEN, "secret_width") if each in text]


@pytest.fixture
def watched(lab, page):
    watched = WatchedLab(lab, page)
    yield watched
    watched.close_window()


def clients_of(status):
    return {client["name"]: client for client in status["clients"]}


def an_outage(watched):
    watched.switches.outage.touch()
    watched.agreed("wing", "paused", CAUSE)
    assert "Every PC fails in wing" in watched.labs_page().text("#situation")
    assert_usable(watched.runs_page())
    watched.switches.outage.unlink()
    watched.go_on_a_little("wing")
    watched.agreed("wing", "running", "Every PC failed", CAUSE)


def a_killed_pc(watched):
    before = clients_of(watched.status("lab/wing"))["pc2"]["evaluations"]
    killed = time.time()
    watched.pcs["pc2"].kill()
    lost = clients_of(watched.agreed("wing", "running", "1 PC fell silent"))["pc2"]
    assert (lost["state"], lost["lost"]) == ("disconnected", True)
    assert lost["evaluations"] >= before > 0 and lost["since"] > killed - SILENCE_SECONDS
    assert rows_of(watched.runs_page(), "clients")["pc2"]["Since"].startswith(time.strftime("%Y-"))

    watched.server.terminate()
    watched.server.finish(130)
    watched.start()
    assert clients_of(watched.agreed("wing", "running", "1 PC fell silent"))["pc2"] == lost
    assert "fell silent" in rows_of(watched.labs_page(), "pcs")["pc2"][""]
    assert "did not come back: pc2 at " in watched.labs_page().text("#situation")
    assert_usable(watched.labs_page())

    watched.start_pc("pc2")
    watched.go_on_a_little("wing")
    wait_until(lambda: "fell silent" not in rows_of(watched.labs_page(), "runs")["wing"][""])
    assert clients_of(watched.agreed("wing", "running"))["pc2"]["evaluations"] >= before


def a_suspended_lab(watched):
    watched.server.send_signal(signal.SIGSTOP)
    assert watched.agreed("wing", "frozen", "the lab is not responding", answers=False)["frozen"]
    assert watched.labs_page().text("#state") == "frozen"
    assert watched.labs_page().texts("#pcs .badge") == ["disconnected"] * 2
    watched.server.send_signal(signal.SIGCONT)


def a_suspended_run(watched):
    children = psutil.Process(watched.server.pid).children()
    [process] = (each for each in children if str(watched.folder / "wing") in each.cmdline())
    watched.agreed("wing", "running")  # or it would freeze with results that it has not told of
    process.suspend()
    watched.agreed("wing", "frozen", "busy or stuck")
    process.resume()


def the_owners_return(watched):
    watched.lab.run("pause")
    watched.agreed("wing", "waiting", "every PC is suspended")
    watched.lab.run("unpause")


def a_cancellation(watched):
    watched.switches.hold.unlink()  # so that results come in which the lab does not hear of
    watched.ask("cancel", "wing", "--user", "admin")
    status = watched.agreed("wing", "cancelled", "admin at 127.0.0.1 has cancelled it")
    assert "paretolab resume" not in watched.runs_page().text("body :not(script)")
    watched.switches.hold.touch()
    go_on, fetch = status["situation"]["advice"]
    assert f"Not finished: {status['evaluations']:,} " in watched.follow(fetch)
    watched.follow(go_on)


@pytest.mark.parametrize("seed", [1])
def test_all_four_agree_as_a_lab_goes_through_its_states(watched, seed):
    page = watched.labs_page()
    wait_until(lambda: f"paretolab client {watched.address} --token TOKEN" in page.text("code"))
    assert f"paretolab submit PROBLEM --name NAME --lab {watched.address}" in page.text("code")
    wing = watched.switches.problem("wing", widest=0.95)
    watched.submit(wing, "wing", "--evaluations", 100_000, *FLAGS, "--no-check")
    watched.watch("wing")
    watched.agreed("wing", "queued", "it waits for a PC", "paretolab client")
    page = watched.runs_page()
    assert page.text("h1") == "wing" and "submitted by ann at " in page.text("#subtitle")
    assert page.find("#to-lab a")[0].get_property("href") == watched.url

    for name in ("pc1", "pc2"):
        watched.start_pc(name)
    wait_until(lambda: clients_of(watched.status("lab/wing")).get("pc2", {}).get("evaluations"))
    mishaps = [
        an_outage,
        a_killed_pc,
        a_suspended_lab,
        a_suspended_run,
        the_owners_return,
        a_cancellation,
    ]
    for mishap in random.Random(seed).sample(mishaps, len(mishaps)):
        watched.go_on_a_little("wing")
        mishap(watched)

    watched.go_on_a_little("wing")
    watched.assert_no_secret("wing")
    watched.server.kill()
    watched.server.wait()
    status = watched.status("lab")
    assert "has ended without being closed" in watched.lab.run("status", "lab")
    assert (status["standing"], status["runs"][0]["situation"]["state"]) == (False, "stopped")
    wait_until(lambda: watched.labs_page().text("#state") in ("not running", "no server"))
    wait_until(
        lambda: not any("http_server" in str(each.cmdline()) for each in watched.lab.processes())
    )
    watched.start()
    watched.agreed("wing", "running", CAUSE)
    assert "The lab ended without being closed" in watched.labs_page().text("#situation")


def test_runs_that_have_ended_keep_their_figures_and_their_troubles(watched):
    switches = watched.switches
    watched.start_pc("pc1")
    long_name = "a-long-name-that-differs-from-the-next-only-in-its-last-letter-b"
    watched.submit(switches.problem("none", widest=-1), long_name, *FLAGS, "--no-check")
    most = switches.problem("most", widest=0.2)
    watched.submit(most, "most", "--evaluations", 20, *FLAGS, "--no-check")
    watched.watch(long_name)
    failed = watched.agreed(long_name, "failed", "ValueError: no mesh", "submit PROBLEM --name")
    assert failed["evaluations"] == failed["failures"] >= 10
    watched.watch("most")
    done = watched.agreed("most", "done", "failed, such as on pc1: ValueError: no mesh")
    assert done["situation"]["label"] == "done, with warnings"
    assert_usable(watched.labs_page())

    watched.lab.run("pause")
    watched.wait_for("pc1", "suspended", "pcs")
    watched.ask("submit", "--name", "most", "--user", "ann", "--evaluations", 900)
    watched.ask("cancel", "most")
    cancelled = watched.agreed("most", "cancelled")
    assert (cancelled["evaluations"], cancelled["budget"]) == (20, 900)
    watched.assert_no_secret("most", long_name)


def test_a_pc_that_has_disagreed_is_still_named_after_the_run_and_a_restart(watched, lab):
    for name, env in {"a": None, "b": None, "old": OLD}.items():
        watched.start_pc(name, env)
    watched.submit(lab.write("plate/plate.py", PLATE), "plate", *SEARCH, "--evaluations", 10**5)
    page = watched.labs_page()
    wait_until(lambda: page.texts("#pcs .badge")[:1] == ["disagrees"])
    link = page.find("#runs a")[0]
    page.run("arguments[0].focus()", link)
    count = rows_of(page, "runs")["plate"]["Evaluations"]
    wait_until(lambda: rows_of(page, "runs")["plate"]["Evaluations"] != count)
    assert page.driver.switch_to.active_element == link

    watched.ask("cancel", "plate")
    watched.server.terminate()
    watched.server.finish(130)
    watched.start()
    watched.watch("plate")
    watched.agreed("plate", "cancelled", "old disagrees: it gives stress = ")
    assert rows_of(watched.runs_page(), "clients")["old"]["badge"] == "disagrees"
    assert " t = " not in watched.runs_page().text("main")
    page = watched.labs_page()
    assert "other values than the rest: old (in plate)" in page.text("#situation")
    assert "it has disagreed in plate" in rows_of(page, "pcs")["old"][""]


def open_dashboard(page, lab, problem, *arguments):
    address = f"127.0.0.1:{free_port()}"
    server = lab.server(problem, "--dashboard", address, "--out", "out", *FLAGS, *arguments)
    server.wait_for("Dashboard: ")
    page.open(f"http://{address}/")
    return server


def test_a_server_alone_freezes_and_is_stopped_in_an_outage_that_its_end_names(page, lab):
    switches = Switches(lab)
    server = open_dashboard(page, lab, switches.problem("wing"), "--evaluations", 10**5)
    wait_until(lambda: page.text("code") == f"paretolab client {lab.address} --token TOKEN")
    lab.client("--name", "pc1", env=switches.environment, once=False)
    wait_until(lambda: page.find("#front .point") and page.text("#state") == "running")
    server.send_signal(signal.SIGSTOP)
    wait_until(lambda: page.text("#state") == "frozen")
    server.send_signal(signal.SIGCONT)

    switches.outage.touch()
    wait_until(lambda: page.text("#state") == PAUSED)
    assert CAUSE in page.text("#situation") and CAUSE in rows_of(page, "clients")["pc1"][""]
    assert f"{PAUSED}: {CAUSE}" in lab.run("status", "out")
    server.terminate()
    server.finish(130)

    switches.outage.unlink()
    output = lab.run("resume", "out", *NO_TIME)
    situation = json.loads(lab.run("status", "out", "--json"))["situation"]
    [warning] = (each for each in situation["warnings"] if each.startswith("Every PC failed"))
    assert situation["label"] == "done, with warnings" and warning.endswith(CAUSE)
    assert f"Warning: {warning}" in output
    page.open((lab.folder / "out/report.html").as_uri())
    assert page.text("#state") == "done, with warnings" and warning in page.text("#findings")


SOLVER = """
print("ERROR: the mesh is inverted")
print("Total CPU time: 0.01 s")
raise SystemExit(1)
"""
PROGRAM = f"""
command = ["{sys.executable}", "solver.py", "{{x}}"]
files = ["solver.py"]
[variables]
x = {{ lower = 0, upper = 1 }}
[objectives]
a = "min"
[outputs]
a = {{ after = "a =" }}
"""


def test_a_solvers_complaint_is_the_cause_on_the_page_and_after_the_run(page, lab):
    lab.write("solver.py", SOLVER)
    server = open_dashboard(page, lab, lab.write("problem.toml", PROGRAM))
    client = lab.client()
    server.finish(1)
    client.kill()
    with contextlib.closing(Dashboard(page.run("return location.host"))) as dashboard:
        dashboard.show(lab.folder / "out")
        wait_until(lambda: page.find("#failures summary"))
    assert set(page.texts("#failures summary")) == {"ERROR: the mesh is inverted"}
    headline = lab.run("status", "out").splitlines()[0]
    assert "failed: The first" in headline and headline.endswith("ERROR: the mesh is inverted")
