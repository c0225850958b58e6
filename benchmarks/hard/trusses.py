"""Two classic aluminium towers, solved by OpenSees. Units are inches, kips and, for weight, pounds.

Every bar has an area of its own, where the literature groups them. The objectives are the weight
and the compliance, which is the work of the loads, summed over the load cases.
"""

from dataclasses import dataclass

import numpy as np
from quality_cases import Case

from paretolab import Problem
from paretolab.common.util.arrays import Floats

MODULUS, DENSITY = 1e4, 0.1
# The force on each loaded joint.
Loads = dict[int, tuple[float, float, float]]


@dataclass(frozen=True)
class Tower:
    """A space truss whose joints at height 0 are pinned."""

    joints: list[tuple[float, float, float]]
    bars: list[tuple[int, int]]
    load_cases: list[Loads]
    most_stress: float
    most_sway: float

    @property
    def lengths(self) -> Floats:
        """The length of each bar."""
        ends = np.array(self.joints)[np.array(self.bars)]
        return np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)

    def evaluate(self, areas: Floats) -> tuple[Floats, Floats]:
        """The objectives, and the relative excess of stress and of sway in each load case."""
        compliance, excesses = 0.0, []
        for loads in self.load_cases:
            displacements, forces = self.solve(areas, loads)
            compliance += sum(displacements[joint] @ force for joint, force in loads.items())
            excesses.append(abs(forces / areas).max() / self.most_stress - 1)
            excesses.append(abs(displacements[:, :2]).max() / self.most_sway - 1)
        return np.array([DENSITY * self.lengths @ areas, compliance]), np.array(excesses)

    def solve(self, areas: Floats, loads: Loads) -> tuple[Floats, Floats]:
        """The joints' displacements and the bars' axial forces."""
        from openseespy import opensees

        opensees.wipe()
        opensees.model("basic", "-ndm", 3, "-ndf", 3)
        for joint, place in enumerate(self.joints):
            opensees.node(joint, *map(float, place))
        opensees.fixZ(0.0, 1, 1, 1)
        opensees.uniaxialMaterial("Elastic", 1, MODULUS)
        for bar, ends in enumerate(self.bars):
            opensees.element("Truss", bar, *ends, float(areas[bar]), 1)
        opensees.timeSeries("Constant", 1)
        opensees.pattern("Plain", 1, 1)
        for joint, force in loads.items():
            opensees.load(joint, *map(float, force))
        opensees.system("BandSPD")
        opensees.numberer("Plain")
        opensees.constraints("Plain")
        opensees.integrator("LoadControl", 1.0)
        opensees.algorithm("Linear")
        opensees.analysis("Static")
        opensees.analyze(1)
        displacements = [opensees.nodeDisp(joint) for joint in range(len(self.joints))]
        forces = [opensees.basicForce(bar)[0] for bar in range(len(self.bars))]
        return np.array(displacements), np.array(forces)


def tower_of_25_bars() -> Tower:
    """The transmission tower, with one limit on stress in tension and compression."""
    corners = [(-1, 1), (1, 1), (1, -1), (-1, -1)]
    joints = [(-37.5, 0, 200), (37.5, 0, 200)]
    joints += [(37.5 * x, 37.5 * y, 100) for x, y in corners]
    joints += [(100 * x, 100 * y, 0) for x, y in corners]
    bars = [(0, 1), *((top, waist) for top in (0, 1) for waist in range(2, 6))]
    for corner in range(4):
        following = (corner + 1) % 4
        bars += [(2 + corner, 2 + following), (2 + corner, 6 + corner)]
        bars += [(2 + corner, 6 + following), (2 + following, 6 + corner)]
    twist = {0: (0, 20, -5), 1: (0, -20, -5)}
    push = {0: (1, 10, -5), 1: (0, 10, -5), 2: (0.5, 0, 0), 5: (0.5, 0, 0)}
    return Tower(joints, bars, [twist, push], most_stress=40, most_sway=0.35)


def tower_of_72_bars() -> Tower:
    """Fox and Schmit's tower of four storeys."""
    corners = [(0, 0), (120, 0), (120, 120), (0, 120)]
    joints = [(x, y, 60 * floor) for floor in range(5) for x, y in corners]
    bars = []
    for below in range(0, 16, 4):
        above = below + 4
        for corner in range(4):
            following = (corner + 1) % 4
            bars += [(below + corner, above + corner), (above + corner, above + following)]
            bars += [(below + corner, above + following), (below + following, above + corner)]
        bars += [(above, above + 2), (above + 1, above + 3)]
    push = {16: (5, 5, -5)}
    press = dict.fromkeys(range(16, 20), (0, 0, -5))
    return Tower(joints, bars, [push, press], most_stress=25, most_sway=0.25)


def penalised_truss() -> Case:
    """The classic 25 bars, by OpenSees. Broken limits scale the objectives by (1 + violation)²."""
    tower = tower_of_25_bars()

    def function(areas: Floats) -> Floats:
        objectives, excesses = tower.evaluate(areas)
        violation = np.maximum(excesses, 0).sum()
        return objectives * (1 + violation) ** 2

    return Case(Problem(function, bounds=([0.01] * 25, [3.4] * 25), objectives=2))


def constrained_truss() -> Case:
    """Fox and Schmit's 72 bars, by OpenSees, with the limits as constraints."""
    bounds = ([0.1] * 72, [2.5] * 72)
    return Case(Problem(tower_of_72_bars().evaluate, bounds=bounds, objectives=2, constraints=4))
