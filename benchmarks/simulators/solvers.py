"""Three problems whose solvers run in Python, with tolerances as loose as their defaults."""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import bicgstab

import paretolab as pl

CELLS = 110  # along each side; OpenBLAS gives threads only to vectors of over 10,000 numbers
STAGES = 40


def cooled_plate(speed, place, size):
    """Steady convection and diffusion around a heat source, by BiCGSTAB."""
    step = 1 / (CELLS + 1)
    diffusion = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (CELLS, CELLS)) / step**2
    convection = sparse.diags([-1.0, 1.0], [-1, 0], (CELLS, CELLS)) * speed / step
    matrix = sparse.kronsum(diffusion + convection, diffusion, format="csr")
    x, y = np.meshgrid(*2 * [step * np.arange(1, CELLS + 1)])
    source = np.exp(-((x - place) ** 2 + (y - 0.5) ** 2) / size**2) / size**2
    temperature, unconverged = bicgstab(matrix, source.ravel())
    if unconverged:
        raise RuntimeError("BiCGSTAB has not converged")
    outlet = temperature.reshape(CELLS, CELLS)[:, -1].mean()
    return {"peak": temperature.max(), "effort": speed**2 * size, "outlet": outlet}


def tubular_reactor(rate, cooling, feed):
    """The start-up of an exothermic reaction in a row of stirred stages, by BDF."""

    def change(time, state):
        reactant, heat = state.reshape(2, STAGES)
        reacting = rate * reactant * np.exp(heat / (1 + heat / 20))
        inflow = -STAGES * np.diff(state.reshape(2, STAGES), prepend=[[feed], [0.0]])
        return (inflow + np.stack([-reacting, 8 * reacting - cooling * heat])).ravel()

    states = solve_ivp(change, (0, 2), np.zeros(2 * STAGES), method="BDF").y
    reactant, heat = states.reshape(2, STAGES, -1)
    return {"made": feed - reactant[-1, -1], "hottest": heat.max(), "left": reactant[-1, -1]}


def ignition(richness, hydrogen, kelvin):
    """Methane and hydrogen that ignite in air at 20 bar, with GRI-Mech 3.0 in Cantera."""
    import cantera

    gas = cantera.Solution("gri30.yaml")
    gas.TP = kelvin, 20e5
    gas.set_equivalence_ratio(richness, {"CH4": 1 - hydrogen, "H2": hydrogen}, "O2:1, N2:3.76")
    reactor = cantera.IdealGasConstPressureReactor(gas)
    network = cantera.ReactorNet([reactor])
    while reactor.T - kelvin < 400:
        network.step()
    delay = network.time  # that of the first step beyond, as is usual
    network.advance(delay + 0.002)
    NO, CO = 1e6 * reactor.thermo["NO", "CO"].X
    return {"delay": delay, "NO": NO, "CO": CO}


cooling = pl.Problem(
    cooled_plate,
    variables={"speed": pl.Real(1, 30), "place": pl.Real(0.2, 0.8), "size": pl.Real(0.05, 0.2)},
    objectives=["peak", "effort"],
    constraints=["outlet <= 0.02"],
)
reactor = pl.Problem(
    tubular_reactor,
    variables={"rate": pl.Real(0.1, 1), "cooling": pl.Real(1, 10), "feed": pl.Real(0.5, 1.5)},
    objectives={"made": "max", "hottest": "min"},
    constraints=["left <= 0.5"],
)
burner = pl.Problem(
    ignition,
    variables={
        "richness": pl.Real(0.3, 0.8),
        "hydrogen": pl.Real(0, 0.5),
        "kelvin": pl.Real(1100, 1400),
    },
    objectives=["delay", "NO"],
    constraints=["CO <= 500"],
)
