"""Stands in for a simulator: reads an input deck and prints a report. It knows no paretolab.

It finds the jacket temperature at which conduction through the insulation equals convection and
radiation from the jacket, for one metre of pipe.
"""

import math
import sys
from pathlib import Path

STEFAN_BOLTZMANN = 5.670e-8  # W/(m² K⁴)
CONVECTION = 5.0  # W/(m² K)
SAFE_TO_TOUCH = 55.0  # °C
KELVIN = 273.15


def lines_of(path):
    lines = Path(path).read_text(encoding="utf-8").splitlines()
    return [line for line in lines if line.strip() and not line.startswith("#")]


deck = dict(line.split(maxsplit=1) for line in lines_of(sys.argv[1]))
insulants = (line.split(maxsplit=2) for line in lines_of("data/insulants.txt"))
conductivity, price = {name: map(float, data) for *data, name in insulants}[deck["insulant"]]
inner, emissivity, layers = float(deck["radius"]), float(deck["emissivity"]), int(deck["layers"])
steam, air = float(deck["steam"]) + KELVIN, float(deck["air"]) + KELVIN
outer = inner + layers * float(deck["thickness"]) / 1000
area = 2 * math.pi * outer

low, high = air, steam
while high - low > 1e-9:
    jacket = (low + high) / 2
    conducted = 2 * math.pi * conductivity * (steam - jacket) / math.log(outer / inner)
    radiated = emissivity * STEFAN_BOLTZMANN * (jacket**4 - air**4)
    shed = area * (CONVECTION * (jacket - air) + radiated)
    low, high = (jacket, high) if conducted > shed else (low, jacket)

material, labour = price * math.pi * (outer**2 - inner**2), 2.5 * layers
cladding = area * (8 + 1 / emissivity)  # a brighter jacket costs more
print(f"Converged: the jacket is at {jacket - KELVIN:.1f} C")
print(f"cost      = {material + labour + cladding:.8E}")
print(f"heat_loss = {conducted:.8E} W/m")
print(f"too_hot   = {jacket - KELVIN - SAFE_TO_TOUCH:.8E} K")
