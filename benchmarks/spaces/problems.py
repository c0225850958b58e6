"""A problem for each kind of design space: as it is declared, and as it would be with `repair`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from paretolab import Choice, Integer, Problem, Real


@dataclass(frozen=True)
class Pair:
    """One problem, written in both ways."""

    declared: Problem
    by_hand: Problem


def load_cases() -> Pair:
    """The ten-bar truss, under a load at its tip, one in its middle, and one along it."""
    nodes = np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]]) * 360.0
    bars = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
    lengths, strains = np.empty(10), np.zeros((10, 12))
    for bar, (start, end) in enumerate(bars):
        lengths[bar] = np.linalg.norm(nodes[end] - nodes[start])
        along = (nodes[end] - nodes[start]) / lengths[bar] ** 2
        strains[bar, 2 * end : 2 * end + 2], strains[bar, 2 * start : 2 * start + 2] = along, -along
    strains = strains[:, :8]  # the last two nodes are held

    def truss(node: int, across: float, down: float, **areas: float) -> dict[str, float]:
        volumes, forces = np.array([*areas.values()]) * lengths, np.zeros(8)
        forces[2 * node : 2 * node + 2] = across, -down
        moves = np.linalg.solve(1e4 * strains.T @ (volumes[:, None] * strains), forces)
        stress = 1e4 * abs(strains @ moves).max()
        return {"mass": 0.1 * volumes.sum(), "work": forces @ moves, "stress": stress}

    cases = {
        "tip": {"node": 1, "across": 0, "down": 70},
        "middle": {"node": 3, "across": 0, "down": 170},
        "along": {"node": 0, "across": 230, "down": 0},
    }

    def worst(**areas: float) -> dict[str, float]:
        results = [truss(**case, **areas) for case in cases.values()]
        return {name: max(each[name] for each in results) for name in results[0]}

    shared: dict[str, Any] = {
        "variables": {f"a{bar}": Real(0.5, 35) for bar in range(10)},
        "objectives": ["mass", "work"],
        "constraints": ["stress <= 25"],
    }
    return Pair(Problem(truss, cases=cases, **shared), Problem(worst, **shared))


def conditional() -> Pair:
    """A heat sink with plates or with pins, which may have a fan; or a cold plate with a pump."""

    def sink(base, kind, plates, height, pitch, diameter, fan, speed, channel, flow):
        spreading, mass, power = 0.4 / base + 0.01 * base, 27.0 * base, 0.0
        if kind == "liquid":
            resistance = 0.05 * channel**0.8 / flow**0.6 + 0.02 / flow
            mass, power = mass + 350 + 60 * flow + 40 / channel, 2 * flow**3 / channel**2
        else:
            air = 0.25 + (0 if fan == "none" else 4 * speed)
            if kind == "plates":
                gap, area, solid = 100 / plates - 1, plates * height * 2e-4, plates * 100 * height
            else:
                count = (100 / (pitch + diameter)) ** 2
                gap, area = pitch, count * np.pi * diameter * height * 1.4e-6
                solid = count * diameter**2 * height * np.pi / 4
            film = 25 * air**0.6 * np.tanh(gap * air**0.3 / 4)
            reach = height * np.sqrt(film / (1e5 if kind == "plates" else 5e4 * diameter))
            resistance = 1 / (film * (0.01 + area * np.tanh(reach) / reach))
            mass += 0.0027 * solid + (0 if fan == "none" else 60)
            power = 0 if fan == "none" else 8 * speed**3
        return {"resistance": np.log(spreading + resistance), "burden": mass + 30 * power}

    def variables(when: Callable[[str], str | None]) -> dict[str, Any]:
        return {
            "base": Real(1, 12),
            "kind": Choice(["plates", "pins", "liquid"]),
            "plates": Integer(4, 45, when=when("kind == 'plates'")),
            "height": Real(10, 80, when=when("kind != 'liquid'")),
            "pitch": Real(1, 10, when=when("kind == 'pins'")),
            "diameter": Real(1, 5, when=when("kind == 'pins'")),
            "fan": Choice(["none", "axial"], when=when("kind != 'liquid'")),
            "speed": Real(0.1, 1.5, when=when("fan == 'axial'")),
            "channel": Real(0.5, 5, when=when("kind == 'liquid'")),
            "flow": Real(0.1, 3, when=when("kind == 'liquid'")),
        }

    def fix_unused(kind, fan, **_):
        unused = {
            "plates": {"pitch": 1, "diameter": 1, "channel": 0.5, "flow": 0.1},
            "pins": {"plates": 4, "channel": 0.5, "flow": 0.1},
            "liquid": {"plates": 4, "height": 10, "pitch": 1, "diameter": 1, "fan": "none"},
        }[kind]
        return unused | ({"speed": 0.1} if kind == "liquid" or fan == "none" else {})

    objectives = ["resistance", "burden"]
    return Pair(
        Problem(sink, variables=variables(lambda text: text), objectives=objectives),
        Problem(
            sink, variables=variables(lambda _: None), objectives=objectives, repair=fix_unused
        ),
    )


def array() -> Pair:
    """Twelve layers that fill a wall of 240 mm: its heat loss against its cost."""
    rng = np.random.default_rng(1)
    conductivity = np.exp(rng.uniform(np.log(0.02), np.log(0.6), 12))
    price = conductivity**-0.9 * rng.uniform(0.6, 1.6, 12)

    def wall(layers):
        # A thick layer of one material lets heat circulate in it.
        resistance = (layers / (1 + layers / 90) / conductivity).sum() / 1000
        return {"loss": 1 / (0.17 + resistance), "cost": price @ layers / 100}

    def scaled(**layers):
        spare = np.array([*layers.values()]) - 2
        spare = spare if spare.any() else np.ones(12)
        return dict(zip(layers, 2 + spare * (240 - 24) / spare.sum(), strict=True))

    objectives = ["loss", "cost"]
    return Pair(
        Problem(
            wall,
            variables={"layers": Real(2, 218, size=12)},
            objectives=objectives,
            constraints=["sum(layers) == 240"],
        ),
        Problem(
            lambda **layers: wall(np.array([*layers.values()])),
            variables={f"layers_{number}": Real(2, 218) for number in range(1, 13)},
            objectives=objectives,
            repair=scaled,
        ),
    )


def _shares(**shares: float) -> dict[str, float]:
    total = sum(shares.values())
    return {name: share / total for name, share in shares.items()}


def mixture() -> Pair:
    """A blend of seven parts, whose two properties are Scheffé polynomials."""
    rng = np.random.default_rng(2)
    alone, paired = rng.uniform(0, 1, (2, 7)), np.triu(rng.normal(-0.5, 1, (2, 7, 7)), 1)
    alone[1] = 1 - alone[0] + rng.normal(0, 0.15, 7)

    def blend(**shares):
        x = np.array([*shares.values()])
        first, second = alone @ x + paired @ x @ x
        return {"shrinkage": first - 6 * x[0] * x[1] * x[2], "viscosity": np.exp(second)}

    shared: dict[str, Any] = {
        "variables": dict.fromkeys("abcdefg", Real(0, 1)),
        "objectives": ["shrinkage", "viscosity"],
    }
    return Pair(
        Problem(blend, constraints=[" + ".join("abcdefg") + " == 1"], **shared),
        Problem(blend, repair=_shares, **shared),
    )


def count() -> Pair:
    """A portfolio of at most three of twelve assets: its risk against its return."""
    rng = np.random.default_rng(3)
    gains = rng.uniform(0.02, 0.14, 12)
    factors = rng.normal(0, 1, (12, 3)) * gains[:, None]
    covariance = factors @ factors.T + np.diag((0.03 + gains * rng.uniform(0.5, 1.5, 12)) ** 2)

    def portfolio(**shares):
        x = np.array([*shares.values()])
        return {"risk": np.sqrt(x @ covariance @ x), "gain": gains @ x}

    def largest(**shares):
        kept = sorted(shares, key=shares.get)[-3:]
        return _shares(**{name: share * (name in kept) for name, share in shares.items()})

    names = [f"w{number}" for number in range(12)]
    limits = [" + ".join(names) + " == 1", f"count({', '.join(names)}) <= 3"]
    shared: dict[str, Any] = {
        "variables": dict.fromkeys(names, Real(0, 1)),
        "objectives": {"risk": "min", "gain": "max"},
    }
    return Pair(
        Problem(portfolio, constraints=limits, **shared),
        Problem(portfolio, repair=largest, **shared),
    )


def choices() -> Pair:
    """A welded tube, whose alloy allows only some welds and some coatings."""
    alloys = {
        "steel": (7.8, 210, 1),
        "inox": (7.9, 195, 4),
        "Al": (2.7, 70, 3),
        "Ti": (4.5, 110, 25),
    }
    welds = {"spot": (0.55, 0.2), "MIG": (0.75, 0.5), "TIG": (0.9, 1.5), "laser": (1.0, 4.0)}
    coatings = {"none": (0.8, 0), "zinc": (1.0, 0.1), "paint": (0.92, 0.4), "anodised": (1.0, 0.3)}

    def tube(alloy, weld, coating, diameter, wall):
        (density, modulus, price), (joint, labour) = alloys[alloy], welds[weld]
        left, finish = coatings[coating]
        mass = density * np.pi * diameter * wall / 1000
        sag = 5e7 / (modulus * joint * left * diameter**3 * wall)
        cost = mass * price + labour * wall + finish * diameter / 20
        return {"mass": np.log(mass), "cost": np.log(cost), "sag": sag}

    def allowed(alloy, weld, coating, **_):
        is_wrong = (alloy == "Ti" and weld in ("spot", "MIG")) or (alloy, weld) == ("Al", "spot")
        needs = {"zinc": "steel", "anodised": "Al"}.get(coating, alloy)
        return {
            "weld": "TIG" if is_wrong else weld,
            "coating": coating if needs == alloy else "paint",
        }

    limits = [
        "not (alloy == 'Ti' and weld in ['spot', 'MIG'])",
        "not (alloy == 'Al' and weld == 'spot')",
        "coating != 'zinc' or alloy == 'steel'",
        "coating != 'anodised' or alloy == 'Al'",
    ]
    variables = {
        "alloy": Choice([*alloys]),
        "weld": Choice([*welds]),
        "coating": Choice([*coatings]),
    }
    shared: dict[str, Any] = {
        "variables": variables | {"diameter": Real(20, 70), "wall": Real(0.6, 6)},
        "objectives": ["mass", "cost"],
    }
    return Pair(
        Problem(tube, constraints=["sag <= 1", *limits], **shared),
        Problem(tube, constraints=["sag <= 1"], repair=allowed, **shared),
    )


def candidates() -> Pair:
    """20,000 materials with six descriptors that go together, and two properties that follow."""
    rng = np.random.default_rng(4)
    table = np.tanh(
        rng.normal(0, 1, (20_000, 4)) @ rng.normal(0, 0.35, (4, 6))
        + rng.normal(0, 0.15, (20_000, 6))
    )
    names, centres = [f"d{number}" for number in range(6)], table[:2]

    def material(**descriptors):
        x = np.array([*descriptors.values()])
        first, second = np.square(x - centres).sum(axis=1)
        return {
            "loss": first + 0.3 * np.sin(4 * x[0] + 3 * x[3]),
            "price": second + 0.5 * x[1] * x[4],
        }

    def nearest(**descriptors):
        row = np.square(table - [*descriptors.values()]).sum(axis=1).argmin()
        return dict(zip(names, table[row], strict=True))

    rows = [dict(zip(names, row, strict=True)) for row in table.tolist()]
    shared: dict[str, Any] = {
        "variables": dict.fromkeys(names, Real(-1, 1)),
        "objectives": ["loss", "price"],
    }
    return Pair(
        Problem(material, candidates=rows, **shared), Problem(material, repair=nearest, **shared)
    )


PAIRS = {
    "load cases": load_cases,
    "conditional variables": conditional,
    "an array with a fixed sum": array,
    "a mixture": mixture,
    "a count": count,
    "limits on choices": choices,
    "candidates": candidates,
}
