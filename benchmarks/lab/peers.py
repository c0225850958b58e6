"""Gives a peer a night in the simulated lab. Its own time to choose a design costs it nothing."""

import heapq
import json

import numpy as np
from quality_cases import Case
from surrogate_peers import MOST_SECONDS, describe, result_of, talking_to

from lab.simulation import Lab, Night
from paretolab.client.slots.evaluator import Evaluator
from paretolab.common.problem.space import Space

# Each one's environment and script, and the widest lab that it gets through in its time.
PEERS = {
    "NSGA-II": ("pysamoo", "pymoo_on_demand.py", 512),
    "Optuna TPE": ("optuna", "optuna_on_demand.py", 128),
    "Optuna GP": ("optuna", "optuna_on_demand.py", 8),
}


def run_peer(name: str, case: Case, lab: Lab, seconds: float, seed: int) -> Night | None:
    """None if it ran out of processor time before the night was over."""
    spec, space = case.problem.spec, Space(case.problem.spec.variables)
    evaluator = Evaluator(case.problem, restores_process=False)
    # When a slot is free, on which PC, and the number of the design that it has finished.
    agenda = [(0.0, pc, -1) for pc, slots in enumerate(lab.slots_of_pc) for _ in range(slots)]
    results, finished = [], []
    with talking_to(*PEERS[name][:2], describe(name, spec, seed) | {"slots": lab.slots}) as peer:
        peer.stdout.readline()
        while agenda[0][0] < seconds:
            now, pc, number = heapq.heappop(agenda)
            told = [[number, results[number]]] if number >= 0 else []
            print(json.dumps(told), file=peer.stdin, flush=True)
            design = space.to_designs(np.array([json.loads(peer.stdout.readline())]))[0]
            results.append(result_of(lambda X: evaluator(np.zeros(1, int), X), spec, design))
            finished.append(now + lab.duration(pc))
            heapq.heappush(agenda, (finished[-1], pc, len(results) - 1))
            if sum(peer.cpu_times()[:2]) > MOST_SECONDS:
                return None
    nothing = [np.nan] * len(spec.objectives)
    F = [each[0] if each and max(each[1], default=0) <= 0 else nothing for each in results]
    return Night(np.array(finished), np.array(F))
