"""Problems that are evaluated by other people's engineering and environmental models."""

import numpy as np
from quality_cases import Case

from paretolab import Problem
from paretolab.common.util.arrays import Floats


def actuator(name: str) -> Case:
    """A motor with three gear stages, from Picard and Schiffmann's MODAct.

    "cs1" sets cost against the gears' safety factor, and "ct1" against spare torque.
    """
    import modact.problems

    theirs = modact.problems.get_problem(name)

    def function(x: Floats) -> tuple[Floats, Floats]:
        objectives, constraints = theirs(x)
        # MODAct's weights are 1 for an objective to maximise, and for a constraint to keep below 0.
        return -np.multiply(objectives, theirs.weights), np.multiply(constraints, theirs.c_weights)

    sizes = {"objectives": len(theirs.weights), "constraints": len(theirs.c_weights)}
    return Case(Problem(function, bounds=theirs.bounds(), **sizes))


def penalised_airfoil() -> Case:
    """Drag against lift, by Sharpe's NeuralFoil, of 17 Kulfan weights and the angle of attack.

    The bounds and the five limits are among those of AeroSandbox's tutorial on airfoils. The two
    objectives, and the penalty that a broken limit adds to both, are this benchmark's choice.
    """
    import aerosandbox
    import neuralfoil

    stations = np.linspace(0.05, 0.95, 19)

    def function(x: Floats) -> list[float]:
        shape = aerosandbox.KulfanAirfoil(
            upper_weights=x[:8], lower_weights=x[8:16], leading_edge_weight=x[16], TE_thickness=0
        )
        flow = neuralfoil.get_aero_from_kulfan_parameters(
            shape.kulfan_parameters, alpha=x[17], Re=5e5, model_size="large"
        )
        spar, rear = shape.local_thickness(np.array([0.33, 0.9]))
        excesses = [
            1 - spar / 0.128,
            1 - rear / 0.014,
            -shape.local_thickness(stations).min() / 0.014,
            flow["CM"].item() / -0.133 - 1,
            1 - flow["analysis_confidence"].item() / 0.9,
        ]
        violation = np.maximum(excesses, 0).sum()
        return [flow["CD"].item() + 0.1 * violation, -flow["CL"].item() + 10 * violation]

    lower = [-0.25] * 8 + [-0.5] * 8 + [-1, -5]
    upper = [0.5] * 8 + [0.25] * 8 + [1, 18]
    return Case(Problem(function, bounds=(lower, upper), objectives=2))


def edge_filter() -> Case:
    """The thicknesses of 16 films on glass, by Byrnes's tmm. Interference makes many local fronts.

    The share of light that passes in one band stands against the share that is reflected in the
    next. The films, of titania and silica in turn, and the bands are this benchmark's choice.
    """
    import tmm

    indices = [1.0, *[2.35, 1.46] * 8, 1.52]
    stop_band, pass_band = np.linspace(450, 550, 6), np.linspace(560, 660, 6)  # nm

    def reflectance(thicknesses: Floats, band: Floats) -> float:
        stack = [np.inf, *thicknesses, np.inf]
        return np.mean([tmm.coh_tmm("s", indices, stack, 0, length)["R"] for length in band])

    def function(x: Floats) -> list[float]:
        return [1 - reflectance(x, stop_band), reflectance(x, pass_band)]

    return Case(Problem(function, bounds=([0] * 16, [250] * 16), objectives=2))


def lake() -> Case:
    """A town's releases of phosphorus in 100 years, from the EMA Workbench's lake problem.

    The highest concentration stands against the town's gain. Past a threshold the lake tips over.
    """
    from ema_workbench.examples.example_lake_model import lake_problem

    def function(x: Floats) -> list[float]:
        releases = {str(year): release for year, release in enumerate(x)}
        # The model draws its natural inflows from NumPy's global generator.
        state = np.random.get_state()
        np.random.seed(0)
        phosphorus, utility, _, _ = lake_problem(**releases)
        np.random.set_state(state)
        return [phosphorus, -utility]

    return Case(Problem(function, bounds=([0] * 100, [0.1] * 100), objectives=2))
