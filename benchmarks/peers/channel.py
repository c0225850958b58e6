"""A peer's side of its talk with the benchmark, in lines of JSON on the standard streams.

Peers run in environments of their own, because their requirements conflict with each other's.
"""

import json
import sys
import warnings

warnings.simplefilter("ignore")
_requests, sys.stdout = sys.stdout, sys.stderr
# peer, budget, seed, objectives, constraints, and each variable's kind, lower and upper.
TASK = json.loads(sys.stdin.readline())


def evaluate(points):
    """For each point its objectives and constraints, or None if the evaluation failed."""
    print(json.dumps(points), file=_requests, flush=True)
    return json.loads(sys.stdin.readline())
