"""Designs with many values behind a limit or an objective, by other people's simulators.

The objectives, bounds and limits are this benchmark's choice, except the towers' limits on stress.
"""

import subprocess

import numpy as np
from forms import Sizing
from hard.trusses import DENSITY, Tower, tower_of_25_bars, tower_of_72_bars
from networks import Network

from paretolab import Curve, Real


def _weight_against_sway(truss: Tower, groups: list[str], area: Real) -> Sizing:
    """`groups` name the variable that is each bar's area."""
    is_free = np.array(truss.joints)[:, 2] > 0
    limit = truss.most_stress

    def simulate(**design):
        areas = np.array([design[group] for group in groups])
        solutions = [truss.solve(areas, loads) for loads in truss.load_cases]
        return {
            "weight": DENSITY * truss.lengths @ areas,
            "sway": np.ravel([displacements[is_free, :2] for displacements, _ in solutions]),
            "stress": np.ravel([forces / areas for _, forces in solutions]),
        }

    return Sizing(
        simulate=simulate,
        variables=dict.fromkeys(groups, area),
        objectives={"weight": lambda r: r["weight"], "max(abs(sway))": lambda r: abs(r["sway"])},
        limits={f"abs(stress) <= {limit}": lambda r: abs(r["stress"]) / limit - 1},
    )


def tower() -> Sizing:
    """Fox and Schmit's 72 bars in their 16 groups, by OpenSees: weight against sway."""
    # A storey has a column, a beam and two braces at each corner, and then two ties.
    kinds = ["columns", "beams", "braces", "braces"] * 4 + ["ties"] * 2
    groups = [f"{kind}_{storey}" for storey in range(4) for kind in kinds]
    return _weight_against_sway(tower_of_72_bars(), groups, Real(0.05, 2.5, log=True))


def pylon() -> Sizing:
    """The classic 25 bars, by OpenSees: weight against sway. Mirror images share an area."""
    truss = tower_of_25_bars()
    ends = np.array(truss.joints)[np.array(truss.bars)]
    middles_and_spans = np.hstack([abs(ends.mean(axis=1)), np.ptp(ends, axis=1)])
    _, kinds = np.unique(middles_and_spans, axis=0, return_inverse=True)
    return _weight_against_sway(truss, [f"area_{kind}" for kind in kinds], Real(0.01, 3.4))


def pipe_sizes() -> Sizing:
    """The 40 pipes of EPANET's second example, in fours: cost against a day's highest pressure."""
    network = Network("Net2")
    lengths = np.array([pipe.length for pipe in network.pipes.values()])
    groups = [f"diameter_{place // 4}" for place in range(len(lengths))]

    def simulate(**design):
        diameters = np.array([design[group] for group in groups])
        pressures, speeds = network.run("DIAMETER", diameters, network.consumers)
        cost = lengths @ diameters**1.5
        return {"cost": cost, "pressure": pressures.ravel(), "speed": speeds.ravel()}

    return Sizing(
        simulate=simulate,
        variables=dict.fromkeys(groups, Real(3, 16)),
        objectives={"cost": lambda r: r["cost"], "max(pressure)": lambda r: r["pressure"]},
        limits={
            "pressure >= 25": lambda r: 1 - r["pressure"] / 25,
            "speed <= 8": lambda r: r["speed"] / 8 - 1,
        },
        step=1e-3,
    )


def coating() -> Sizing:
    """Six films on glass, by Byrnes's tmm: their thickness against the worst visible reflection."""
    import tmm

    indices, wavelengths = [1.0, *[1.38, 2.1] * 3, 1.52], np.linspace(400, 700, 16)  # nm
    variables = {f"film_{n}": Real(5, 150) for n in range(6)}

    def simulate(**design):
        films = [design[name] for name in variables]
        stack = [np.inf, *films, np.inf]
        reflected = [tmm.coh_tmm("s", indices, stack, 0, each)["R"] for each in wavelengths]
        return {"thickness": sum(films), "reflectance": Curve(wavelengths, reflected)}

    return Sizing(
        simulate=simulate,
        variables=variables,
        objectives={
            "thickness": lambda r: r["thickness"],
            "max(reflectance)": lambda r: r["reflectance"].y,
        },
        limits={},
    )


def beam_splitter() -> Sizing:
    """Five films that are to reflect half of the light at 45°, in either polarisation, by tmm.

    Their thickness stands against the worst departure from that half.
    """
    import tmm

    indices, wavelengths = [1.0, 2.35, 1.46, 2.35, 1.46, 2.35, 1.52], np.linspace(500, 600, 6)  # nm
    variables = {f"film_{n}": Real(5, 150) for n in range(5)}

    def simulate(**design):
        films = [design[name] for name in variables]
        stack = [np.inf, *films, np.inf]
        reflected = [
            tmm.coh_tmm(polarisation, indices, stack, np.pi / 4, each)["R"]
            for polarisation in "sp"
            for each in wavelengths
        ]
        return {"thickness": sum(films), "reflectance": np.array(reflected)}

    return Sizing(
        simulate=simulate,
        variables=variables,
        objectives={
            "thickness": lambda r: r["thickness"],
            "max(abs(reflectance - 0.5))": lambda r: abs(r["reflectance"] - 0.5),
        },
        limits={},
    )


def wing_section() -> Sizing:
    """Eight weights of a shape, by NeuralFoil: the worst drag from 0 to 9° against the lift at 9°.

    The moment has a limit at each angle, and the thickness at each of ten stations.
    """
    import aerosandbox
    import neuralfoil

    angles, stations = np.arange(10.0), np.linspace(0.15, 0.6, 10)
    variables = {f"upper_{n}": Real(0.1, 0.4) for n in range(4)}
    variables |= {f"lower_{n}": Real(-0.25, 0.15) for n in range(4)}

    def simulate(**design):
        # NeuralFoil takes eight weights for each side.
        upper, lower = np.repeat([design[name] for name in variables], 2).reshape(2, 8)
        shape = aerosandbox.KulfanAirfoil(upper_weights=upper, lower_weights=lower)
        flow = neuralfoil.get_aero_from_kulfan_parameters(
            shape.kulfan_parameters, alpha=angles, Re=1e6, model_size="large"
        )
        return {
            "drag": Curve(angles, flow["CD"]),
            "moment": Curve(angles, flow["CM"]),
            "lift": flow["CL"][-1],
            "thickness": shape.local_thickness(stations),
        }

    return Sizing(
        simulate=simulate,
        variables=variables,
        objectives={"max(drag)": lambda r: r["drag"].y, "-lift": lambda r: -r["lift"]},
        limits={
            "moment >= -0.15": lambda r: r["moment"].y / -0.15 - 1,
            "thickness >= 0.09": lambda r: 1 - r["thickness"] / 0.09,
        },
    )


LADDER = """A low-pass ladder between 50 ohms, whose coils have a resistance
V1 source 0 AC 2
R1 source a 50
C1 a 0 {c1}n
L1 a a1 {l1}u
R2 a1 b 0.5
C2 b 0 {c2}n
L2 b b1 {l2}u
R3 b1 c 0.5
C3 c 0 {c3}n
L3 c c1 {l3}u
R4 c1 out 0.5
C4 out 0 {c4}n
R5 out 0 50
.control
set numdgt=14
ac lin 40 50k 2meg
print vdb(out)
quit
.endc
.end
"""


def ladder_filter() -> Sizing:
    """Seven parts, by ngspice: the worst loss up to 1 MHz against the worst gain from 1.4 MHz."""

    def simulate(**design):
        deck = LADDER.format(**design)
        printed = subprocess.run(
            ["ngspice", "-b"], input=deck, text=True, capture_output=True, check=True
        ).stdout
        rows = [line for line in printed.splitlines() if line[:1].isdigit()]
        _, hertz, decibels = np.loadtxt(rows).T
        return {"gain": Curve(np.round(hertz / 1e3), decibels)}

    def loss(results):
        return -results["gain"].y[results["gain"].x <= 1000]

    def leak(results):
        return results["gain"].y[results["gain"].x >= 1400]

    variables = {f"c{n}": Real(1, 10, log=True) for n in range(1, 5)}
    variables |= {f"l{n}": Real(3, 25, log=True) for n in range(1, 4)}
    return Sizing(
        simulate=simulate,
        variables=variables,
        objectives={
            "max(-between(gain, 50, 1000))": loss,
            "max(between(gain, 1400, 2000))": leak,
        },
        limits={"between(gain, 50, 1000) >= -3": lambda r: loss(r) / 3 - 1},
    )
