"""A real `paretolab lab`, with its users and PCs, and a problem that leaves a trail."""

import json

import paretolab as pl
from support.lab import PCS_TOKEN, wait_until

# Each call notes when it began and ended, and lasts for as long as the file `hold` exists.
TRAILED = """
import os
import pathlib
import time

import paretolab as pl


def note(what, x, y):
    with open(os.environ["TRAIL"], "a") as trail:
        trail.write(f"{{what}} {label} {{os.getpid()}} {{x!r}},{{y!r}}\\n")


def trailed(x, y):
    if "TRAIL" in os.environ:
        note("begin", x, y)
        {while_at_work}
        time.sleep({seconds})
        while pathlib.Path(os.environ["TRAIL"]).with_name("hold").exists():
            time.sleep(0.02)
        note("end", x, y)
    return {{"a": x, "b": 1 - x + {weight} * y * y}}


variables = {{"x": pl.Real(0, 1), "y": pl.Real(-1, 1)}}
problem = pl.Problem(trailed, variables=variables, objectives=["a", "b"], {declared})
"""


class Trail:
    """What the PCs that were given its `environment` have evaluated."""

    def __init__(self, lab):
        self._lab, self._path = lab, lab.write("trail/calls", "")
        self.environment = {"TRAIL": str(self._path)}
        self.hold = self._path.with_name("hold")

    def problem(self, label, seconds=0.02, weight=1, declared="", while_at_work="pass"):
        parts = {"seconds": seconds, "weight": weight, "declared": declared}
        text = TRAILED.format(label=label, while_at_work=while_at_work, **parts)
        return self._lab.write(f"{label}/{label}.py", text)

    def lines(self):
        return [line.split() for line in self._path.read_text().splitlines()]

    def count(self, what, label=None):
        return sum(each[0] == what and label in (None, each[1]) for each in self.lines())

    def at_work(self):
        """The processes whose latest call has not ended."""
        latest = {int(pid): what for what, _, pid, _ in self.lines()}
        return [pid for pid, what in latest.items() if what == "begin"]

    def most_at_once(self):
        """Of the calls that ended. A copy of a slow one may be cut off when its run is over."""
        most, now, lines = 0, 0, self.lines()
        ended = {tuple(call) for what, *call in lines if what == "end"}
        for what, *call in lines:
            now += (tuple(call) in ended) * (1 if what == "begin" else -1)
            most = max(most, now)
        return most


class StandingLab:
    """`on` are the options of `Lab.start` for the lab's machine, and `users` for its users'."""

    def __init__(self, lab, address=None, users=None):
        self.lab, self.address, self._users = lab, address or lab.address, users or {}
        self.folder, self.trail = lab.folder / "lab", Trail(lab)

    def open(self, *arguments, **on):
        self.server = self.lab.start(
            "lab", "--out", "lab", "--bind", self.address, *arguments, **on
        )
        self.server.wait_for("The lab is open")
        return self.server

    def pc(self, name, *arguments, slots=1, env=None, **options):
        environment = self.trail.environment | {"PARETOLAB_TOKEN": PCS_TOKEN} | (env or {})
        given = ("client", self.address, "--name", name, "--slots", slots, *arguments)
        return self.lab.start(*given, env=environment, **options)

    def ask(self, *arguments, status=0, **options):
        given = (*arguments, "--lab", self.address)
        return self.lab.run(*given, status=status, **(self._users | options))

    def refused(self, *arguments, **options):
        return self.lab.refused(*arguments, "--lab", self.address, **(self._users | options))

    def submit(self, problem, name, *arguments, user="ann", **options):
        return self.ask("submit", problem, "--name", name, "--user", user, *arguments, **options)

    def state(self):
        """As `status` has it, without starting a command."""
        path = self.folder / ".lab/state.json"
        return json.loads(path.read_bytes()) if path.exists() else {"runs": [], "pcs": []}

    def listed(self, name, among="runs"):
        return next((each for each in self.state()[among] if each["name"] == name), {})

    def wait_for(self, name, state, among="runs"):
        wait_until(lambda: self.listed(name, among).get("state") == state, f"{name} to be {state}")
        return self.listed(name, among)

    def fetched(self, name):
        self.ask("fetch", name, "--out", f"fetched/{name}")
        return pl.load(self.lab.folder / "fetched" / name)

    @property
    def log(self):
        return (self.folder / "lab.log").read_text(encoding="utf-8")


def assert_same_front(result, problem, **given):
    alone = pl.optimize(problem, **given)
    assert (result.ending, result.evaluations) == (alone.ending, alone.evaluations)
    assert (result.X.tobytes(), result.F.tobytes()) == (alone.X.tobytes(), alone.F.tobytes())
