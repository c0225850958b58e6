"""Runs the peers for small budgets, each in an environment that is built on first use."""

import contextlib
import functools
import json
import os
import subprocess
import sys
import sysconfig
import tempfile
import venv
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
import psutil
from filelock import FileLock
from quality_cases import Case

from paretolab.client.slots.evaluator import Evaluator
from paretolab.common.problem.limits import Limit
from paretolab.common.problem.space import Space
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.orders import Setup
from paretolab.common.record import Evaluations
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats
from paretolab.engines.dry_run import open_dry_run
from paretolab.request import open_request

REQUIREMENTS = {
    "botorch": ["botorch==0.18.1", "torch==2.13.0"],
    "optuna": ["optuna==5.1.0", "torch==2.13.0", "scipy", "greenlet"],
    "paretolab": [f"git+{Path(__file__).resolve().parents[1].as_uri()}@3c05dab"],
    "pysamoo": ["pysamoo==0.1.2"],
}
MOST_SECONDS = 1200  # of processor time, after which a run counts as unfinished


@dataclass(frozen=True)
class Peer:
    library: str
    seeds: dict[int, int]  # how many, for each budget. The slow peers get one.


PEERS = {
    "NSGA-II": Peer("pysamoo", {200: 5, 1000: 5}),
    "Optuna TPE": Peer("optuna", {200: 3, 1000: 1}),
    "Optuna GP": Peer("optuna", {200: 1}),
    "BoTorch": Peer("botorch", {200: 1}),
    "SSA": Peer("pysamoo", {200: 1}),
    "GPSAF": Peer("pysamoo", {200: 1, 1000: 1}),
}
# It is no peer, but shows what the hard problems have gained from the trust regions.
EARLIER = "paretolab 1.1"
METHODS = PEERS | {EARLIER: Peer("paretolab", {200: 5, 1000: 5})}


def _python_with(library: str) -> Path:
    folder = platformdirs.user_cache_path("paretolab-benchmarks") / library
    python = Path(sysconfig.get_path("scripts", "venv", {"base": str(folder)})) / "python"
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "lock"):  # problems are measured side by side
        if not (ready := folder / "ready").exists():
            print(f"Installing {library} in {folder}", file=sys.stderr)
            venv.create(folder, with_pip=True)
            install = [python, "-m", "pip", "install", "-q", *REQUIREMENTS[library]]
            subprocess.run(install, check=True)
            ready.touch()
    return python


def result_of(evaluate: Callable[[Floats], Evaluations], spec: Spec, design: Floats) -> Any:
    """As a peer is told it: the objectives and the constraints, or None for a failure."""
    row = spec.population(evaluate(design[None]))
    return None if row.lacks_objectives[0] else [row.F[0].tolist(), spec.excess(row.G)[0].tolist()]


@contextlib.contextmanager
def _evaluator(case: Case) -> Iterator[Callable[[Floats], Evaluations]]:
    """A simulator runs in a slot, which enforces its time limit."""
    if not case.file:
        yield functools.partial(Evaluator(case.problem), np.zeros(1, int))
        return
    with open_request(case.file, Settings()) as request, tempfile.TemporaryDirectory() as folder:
        setup = Setup(case.problem.spec, request.settings)
        with open_dry_run(request.source.bundle, setup, Path(folder)) as dry_run:
            yield dry_run.evaluate


def conditions_of(spec: Spec) -> dict[int, tuple[int, list[int]]]:
    """For each conditional variable, the choice that it depends on and the values that it needs."""
    space, found = Space(spec.variables), {}
    X = space.sample(2000, np.random.default_rng(0))
    for column in (column for column, each in enumerate(spec.variables) if each.when):
        [name] = Limit(spec.variables[column].when, spec.vocabulary).names
        parent = spec.inputs.variables[name][0]
        active = X[~spec.inputs.inactive(X)[:, column], parent]
        found[column] = (parent, np.unique(active).astype(int).tolist())
    return found


def describe(name: str, spec: Spec, seed: int) -> dict[str, Any]:
    """What a peer is told of its task before it starts."""
    space = Space(spec.variables)
    kinds = np.full(len(space), "real", object)
    kinds[space.discrete], kinds[space.choices] = "integer", "choice"
    bounds = space.to_search(np.array([space.lower, space.upper])).tolist()
    task = {"peer": name, "seed": seed, "variables": list(zip(kinds, *bounds, strict=True))}
    task["conditions"] = conditions_of(spec)
    return task | {"objectives": len(spec.objectives), "constraints": len(spec.constraints)}


@contextlib.contextmanager
def talking_to(library: str, script: str, task: dict[str, Any]) -> Iterator[psutil.Popen]:
    """A peer's process, on one thread, which has been told its task."""
    command = [_python_with(library), Path(__file__).with_name("peers") / script]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with psutil.Popen(command, env=one_thread, **pipes) as peer:
        print(json.dumps(task), file=peer.stdin, flush=True)
        try:
            yield peer
        finally:
            peer.kill()


def run_peer(name: str, case: Case, budget: int, seed: int) -> tuple[Floats, float]:
    """Each evaluation's minimised objectives, NaN unless feasible, and the peer's own CPU time.

    There are fewer rows than the budget if the peer crashed or ran out of time.
    """
    spec, space = case.problem.spec, Space(case.problem.spec.variables)
    library, task = METHODS[name].library, describe(name, spec, seed) | {"budget": budget}
    rows, times, nothing = [], [], [np.nan] * len(spec.objectives)
    with talking_to(library, f"with_{library}.py", task) as peer, _evaluator(case) as evaluate:
        for line in peer.stdout:
            times.append(sum(peer.cpu_times()[:2]))
            results = [
                result_of(evaluate, spec, x) for x in space.to_designs(np.array(json.loads(line)))
            ]
            rows += [
                each[0] if each and max(each[1], default=0) <= 0 else nothing for each in results
            ]
            if len(rows) >= budget or times[-1] > MOST_SECONDS:
                break
            print(json.dumps(results), file=peer.stdin, flush=True)
    # From its first request, which leaves out the time of its imports.
    return np.reshape(rows[:budget], (-1, len(nothing))), times[-1] - times[0] if times else 0.0
