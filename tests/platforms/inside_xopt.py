"""The gest-api generator inside Xopt, which needs PyTorch. `.ci/xopt` runs this."""

import gc

from gest_api.vocs import VOCS
from xopt import Evaluator, Xopt

from paretolab.gest import Generator


def simulate(point):
    if point["y"] > 0.8:
        raise RuntimeError("no convergence")
    return {
        "near": point["x"] ** 2 + point["y"],
        "far": (point["x"] - 1) ** 2 + point["y"],
        "c": point["x"],
    }


def test_xopt_finds_the_front_and_its_errors_are_failures():
    vocs = VOCS(
        variables={"x": [-1, 2], "y": [0, 1]},
        objectives={"near": "MINIMIZE", "far": "MINIMIZE"},
        constraints={"c": ["LESS_THAN", 0.9]},
    )
    study = Xopt(generator=Generator(vocs), evaluator=Evaluator(function=simulate), strict=False)
    gc.collect()  # Xopt has copied the generator, and the original goes
    for _ in range(60):
        study.step()
    result = study.generator.optimizer.result()
    assert result.evaluations == len(study.data) == 60
    assert result.failures == study.data["xopt_error"].sum() > 0
    x, y = result.X.T
    assert len(x) > 10 and (x < 0.9).all() and (y < 0.05).mean() > 0.8
