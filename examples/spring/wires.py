"""The spring wires in wires.csv. Its figures are rounded and typical: not for a real design."""

import csv
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Wire:
    shear_modulus: float  # MPa
    strength: float  # MPa, in tension, of a wire of 1 mm
    exponent: float  # how fast the strength falls with the diameter
    density: float  # kg/m³
    price: float  # per kg

    def shear_strength(self, gauge):
        return 0.45 * self.strength / gauge**self.exponent


with Path(__file__).with_name("wires.csv").open(encoding="utf-8", newline="") as file:
    WIRES = {
        row["material"]: Wire(**{key: float(row[key]) for key in row if key != "material"})
        for row in csv.DictReader(file)
    }
