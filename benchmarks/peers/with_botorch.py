"""BoTorch as Ax uses it by default: qLogNEHVI for two objectives, and qLogNParEGO for more.

BoTorch maximises, so the objectives are negated. Whole numbers are searched as reals. It cannot be
told of a failure, so that gets the worst values seen, and violates every constraint.
"""

from collections.abc import Callable

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.logei import qLogProbabilityOfFeasibility
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.objective import IdentityMCMultiOutputObjective
from botorch.acquisition.multi_objective.parego import qLogNParEGO
from botorch.exceptions import ModelFittingError
from botorch.fit import fit_gpytorch_mll
from botorch.models import ModelListGP, SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.multi_objective.hypervolume import infer_reference_point
from botorch.utils.multi_objective.pareto import is_non_dominated
from channel import TASK, evaluate
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

FIRST_DESIGNS, BATCH = 15, 5
RESTARTS, RAW_SAMPLES, MC_SAMPLES = 4, 64, 64
VARIABLES, OBJECTIVES = len(TASK["variables"]), TASK["objectives"]
OUTPUTS = OBJECTIVES + TASK["constraints"]


def outputs_at(points: Tensor) -> Tensor:
    """The objectives and constraints at points of the unit cube, or NaN where they failed."""
    kinds, lower, upper = zip(*TASK["variables"], strict=True)
    margin = torch.tensor([0.0 if kind == "real" else 0.5 for kind in kinds])
    designs = torch.lerp(torch.tensor(lower) - margin, torch.tensor(upper) + margin, points)
    failure = [torch.nan] * OUTPUTS
    results = evaluate(designs.tolist())
    outputs = torch.tensor([each[0] + each[1] if each else failure for each in results])
    outputs[:, :OBJECTIVES] *= -1
    return outputs


def with_failures_as_worst(outputs: Tensor, succeeded: Tensor) -> Tensor:
    """The outputs, with a value for every one that failed."""
    objectives = outputs[succeeded, :OBJECTIVES].amin(dim=0)
    constraints = outputs[succeeded, OBJECTIVES:].amax(dim=0).clamp(min=1)
    return torch.where(succeeded[:, None], outputs, torch.cat([objectives, constraints]))


def fitted(points: Tensor, output: Tensor) -> SingleTaskGP:
    """A process for one output. It keeps its first hyperparameters if no fit succeeds."""
    process = SingleTaskGP(points, output[:, None])
    try:
        fit_gpytorch_mll(ExactMarginalLogLikelihood(process.likelihood, process))
    except ModelFittingError:
        process.eval()
    return process


def constraint(column: int) -> Callable[[Tensor], Tensor]:
    """Picks a constraint's values from the model's samples."""
    return lambda samples: samples[..., column]


def acquisition(points: Tensor, outputs: Tensor) -> AcquisitionFunction:
    """What the next batch maximises. Until a design is feasible, that is the chance of being so."""
    model = ModelListGP(*(fitted(points, output) for output in outputs.T))
    shared = {
        "model": model,
        "constraints": [constraint(column) for column in range(OBJECTIVES, OUTPUTS)] or None,
        "sampler": SobolQMCNormalSampler(torch.Size([MC_SAMPLES])),
    }
    feasible = (outputs[:, OBJECTIVES:] <= 0).all(dim=1)
    if not feasible.any():
        return qLogProbabilityOfFeasibility(**shared)
    shared["objective"] = IdentityMCMultiOutputObjective(outcomes=list(range(OBJECTIVES)))
    shared |= {"X_baseline": points, "prune_baseline": True}
    if OBJECTIVES > 2:
        return qLogNParEGO(**shared)
    objectives = outputs[feasible, :OBJECTIVES]
    reference = infer_reference_point(objectives[is_non_dominated(objectives)])
    return qLogNoisyExpectedHypervolumeImprovement(ref_point=reference, **shared)


def next_batch(points: Tensor, outputs: Tensor) -> Tensor:
    """Points that are chosen one after another, or at random while every evaluation has failed."""
    succeeded = outputs.isfinite().all(dim=1)
    if not succeeded.any():
        return torch.rand(BATCH, VARIABLES)
    batch, _ = optimize_acqf(
        acquisition(points, with_failures_as_worst(outputs, succeeded)),
        bounds=torch.tensor([[0.0] * VARIABLES, [1.0] * VARIABLES]),
        q=BATCH,
        num_restarts=RESTARTS,
        raw_samples=RAW_SAMPLES,
        options={"maxiter": 200},
        sequential=True,
    )
    return batch.detach()


def main() -> None:
    """Spends the task's budget."""
    torch.set_default_dtype(torch.float64)
    torch.manual_seed(TASK["seed"])
    sobol = torch.quasirandom.SobolEngine(VARIABLES, scramble=True, seed=TASK["seed"])
    points = sobol.draw(FIRST_DESIGNS)
    outputs = outputs_at(points)
    while len(points) < TASK["budget"]:
        batch = next_batch(points, outputs)
        points = torch.cat([points, batch])
        outputs = torch.cat([outputs, outputs_at(batch)])


if __name__ == "__main__":
    main()
