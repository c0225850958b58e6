"""One definition of a problem, in two forms: stated with arrays, and folded to numbers.

The folded form does its arithmetic in numpy, so that each form is a check of the other.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from paretolab import Curve, Problem, Real
from paretolab.common.util.arrays import Floats

Results = dict[str, Any]
# For each expression, a function of the results whose largest value counts.
Elements = dict[str, Callable[[Results], Any]]


@dataclass(frozen=True, kw_only=True)
class Definition(ABC):
    """All objectives are minimised."""

    simulate: Callable[..., Results]
    variables: dict[str, Real]
    # The share of a variable's range over which a difference rises above the simulator's errors.
    step: float = 1e-6

    @abstractmethod
    def stated(self) -> Problem:
        """The problem whose function returns all that the simulator says."""

    @abstractmethod
    def fold(self, results: Results) -> tuple[list[float], list[float]]:
        """The objectives, and the constraints, which are met at 0 or below."""

    def folded(self) -> Problem:
        """The problem whose function returns one number for each objective and limit."""
        spec = self.stated().spec
        objectives = [f"f{n}" for n in range(len(spec.objectives))]
        constraints = [f"g{n}" for n in range(len(spec.constraints))]

        def function(**design: float) -> Results:
            F, G = self.fold(self.simulate(**design))
            return dict(zip(objectives + constraints, F + G, strict=True))

        return Problem(
            function, variables=self.variables, objectives=objectives, constraints=constraints
        )

    def results(self, shares: Floats) -> Results:
        """Simulate a point of the unit cube."""
        return self.simulate(**design_at(self.variables, shares))


@dataclass(frozen=True, kw_only=True)
class Calibration(Definition):
    """Each result that has readings gives one objective: the root mean square of its errors."""

    readings: dict[str, Curve | Floats]

    def stated(self) -> Problem:
        return Problem(
            self.simulate,
            variables=self.variables,
            measured={f"measured_{name}": each for name, each in self.readings.items()},
            objectives=[f"rms({name} - measured_{name})" for name in self.readings],
        )

    def residuals(self, results: Results) -> list[Floats]:
        """For each objective, the errors at its readings."""
        return [
            np.interp(each.x, results[name].x, results[name].y) - each.y
            if isinstance(each, Curve)
            else results[name] - each
            for name, each in self.readings.items()
        ]

    def fold(self, results: Results) -> tuple[list[float], list[float]]:
        return [np.sqrt(np.mean(each**2)) for each in self.residuals(results)], []


@dataclass(frozen=True, kw_only=True)
class Sizing(Definition):
    """Each objective and each limit is the worst of its elements."""

    objectives: Elements
    limits: Elements

    def stated(self) -> Problem:
        return Problem(
            self.simulate,
            variables=self.variables,
            objectives=[*self.objectives],
            constraints=[*self.limits],
        )

    def fold(self, results: Results) -> tuple[list[float], list[float]]:
        F = [np.max(elements(results)) for elements in self.objectives.values()]
        G = [np.max(elements(results)) for elements in self.limits.values()]
        return F, G


def design_at(variables: dict[str, Real], shares: Floats) -> dict[str, float]:
    """The design at a point of the unit cube."""
    design = {}
    for (name, real), share in zip(variables.items(), shares, strict=True):
        if real.log:
            design[name] = float(real.lower * (real.upper / real.lower) ** share)
        else:
            design[name] = float(real.lower + (real.upper - real.lower) * share)
    return design


def check_forms(definition: Definition, designs: int) -> None:
    """Raise unless both forms give the same objectives and meet the same limits, at random."""
    points = np.random.default_rng(0).random((designs, len(definition.variables)))
    X = [[*design_at(definition.variables, shares).values()] for shares in points]
    stated_F, stated_G = definition.stated().evaluate(X)
    folded_F, folded_G = definition.folded().evaluate(X)
    np.testing.assert_allclose(stated_F, folded_F, rtol=1e-9, equal_nan=False)
    np.testing.assert_array_equal(stated_G <= 0, folded_G <= 0)
