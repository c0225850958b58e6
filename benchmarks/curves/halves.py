"""The problems with arrays and curves, and the half to which each belongs.

Of each pair, the name with the lower SHA-256 is for tuning, and the other is held out. A problem
whose runs have been studied counts as tuned on, and others are held out in its place. Each
problem, its name and the seeds were fixed before any optimiser ran on it. Do not rename a problem.
"""

from collections.abc import Callable
from hashlib import sha256

import calibrations
import sizings
from forms import Definition

PAIRS: list[tuple[Callable[[], Definition], Callable[[], Definition]]] = [
    # One objective, and measured readings.
    (calibrations.hymod, calibrations.electron_mobility),
    # One objective, and peaks or fringes that move.
    (calibrations.two_peaks, calibrations.film_fringes),
    # Two objectives, and published readings.
    (calibrations.film_in_two_liquids, calibrations.solar_spectrum),
    # Two objectives, and a simulator with sudden events.
    (calibrations.ignition, calibrations.pipe_roughness),
    # Limits on hundreds of elements.
    (sizings.tower, sizings.pipe_sizes),
    # The worst point of a curve as an objective.
    (sizings.coating, sizings.ladder_filter),
]
STUDIED = ("electron_mobility", "tower", "coating")
IN_THEIR_PLACE = [
    calibrations.magnetisation,
    calibrations.solar_cell,
    sizings.pylon,
    sizings.beam_splitter,
    sizings.wing_section,
]
DEFINITIONS = {make.__name__: make for makes in (*PAIRS, IN_THEIR_PLACE) for make in makes}

_LOWER = [
    min((make.__name__ for make in pair), key=lambda name: sha256(name.encode()).digest())
    for pair in PAIRS
]
TUNED = (*_LOWER, *STUDIED)
UNTUNED = tuple(name for name in DEFINITIONS if name not in TUNED)
TUNED_SEEDS, UNTUNED_SEEDS = range(701, 706), range(801, 810)
