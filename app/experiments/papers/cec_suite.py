"""The 19 instances of the CEC 2007 suite, and Qu and Suganthan's results on them."""

from dataclasses import dataclass

import numpy as np

from paretolab.common.indicators import i_r2
from paretolab.common.util.arrays import Floats


@dataclass(frozen=True)
class Instance:
    """With the suite's bounds on the objectives, and the utility of its reference set."""

    problem: str
    lower: float
    upper: tuple[float, ...]
    reference_utility: float

    @property
    def objectives(self) -> int:
        """How many it has."""
        return len(self.upper)

    @property
    def label(self) -> str:
        """Its name in tables."""
        return f"{self.problem}, {self.objectives}"

    def i_r2(self, F: Floats) -> float:
        """The suite's R2 indicator of a front, with this instance's bounds."""
        return i_r2(F, np.full(self.objectives, self.lower), self.upper, self.reference_utility)


INSTANCES = (
    Instance("oka2", -4, (5, 5), 0.563861518997),
    Instance("sympart", 0, (500, 500), 0.760489071311),
    Instance("s_zdt1", 1, (2, 10), 0.759118163673),
    Instance("s_zdt2", 1, (2, 10), 0.759118163673),
    Instance("s_zdt4", 1, (3, 1000), 0.760238164322),
    Instance("r_zdt4", 1, (4, 500), 0.760165777466),
    Instance("s_zdt6", 1, (3, 20), 0.707868864683),
    Instance("s_dtlz2", 1, (10,) * 3, 0.634552344684),
    Instance("r_dtlz2", 1, (8000,) * 3, 0.634663852891),
    Instance("s_dtlz3", 1, (6000,) * 3, 0.634663811016),
    Instance("wfg1", 0, (10,) * 3, 0.629650042811),
    Instance("wfg8", 0, (10,) * 3, 0.604399079627),
    Instance("wfg9", 0, (10,) * 3, 0.614795103889),
    Instance("s_dtlz2", 1, (10,) * 5, 0.537767957351),
    Instance("r_dtlz2", 1, (8000,) * 5, 0.537765910097),
    Instance("s_dtlz3", 1, (6000,) * 5, 0.537777763045),
    Instance("wfg1", 0, (10, 10, 10, 10, 12), 0.535064846875),
    Instance("wfg8", 0, (10, 10, 10, 10, 12), 0.524765145021),
    Instance("wfg9", 0, (10, 10, 10, 10, 12), 0.530345736835),
)

# Mean I_R2 of MODE-DE and MODE at (F, CR) = (0.35, 0.2), then of both at (0.9, 0.1).
PUBLISHED = {
    "oka2, 2": (-1.07e-03, -1.07e-03, -1.07e-03, -1.07e-03),
    "sympart, 2": (1.92e-06, 2.41e-06, 2.35e-06, 2.53e-03),
    "s_zdt1, 2": (-1.05e-03, -1.05e-03, -1.04e-03, -9.99e-04),
    "s_zdt2, 2": (-1.14e-04, 2.40e-02, -1.10e-04, 7.90e-03),
    "s_zdt4, 2": (1.49e-03, 3.01e-03, 1.21e-04, 1.11e-02),
    "r_zdt4, 2": (1.67e-03, 2.72e-03, 3.06e-03, 3.64e-03),
    "s_zdt6, 2": (4.72e-03, 2.30e-02, 1.34e-02, 5.47e-02),
    "s_dtlz2, 3": (1.37e-05, 2.28e-05, 2.40e-05, 2.24e-05),
    "r_dtlz2, 3": (6.59e-05, 6.31e-05, 2.91e-05, 3.32e-05),
    "s_dtlz3, 3": (4.11e-06, 1.42e-05, 1.49e-06, 2.98e-05),
    "wfg1, 3": (-9.71e-05, -9.77e-05, -8.78e-05, -8.99e-05),
    "wfg8, 3": (-2.89e-02, -2.89e-02, -2.90e-02, -2.90e-02),
    "wfg9, 3": (-1.04e-03, -9.42e-03, -9.89e-03, -1.05e-02),
    "s_dtlz2, 5": (8.63e-06, 8.91e-06, 8.40e-06, 8.24e-06),
    "r_dtlz2, 5": (4.44e-05, 4.39e-05, 2.71e-05, 3.28e-05),
    "s_dtlz3, 5": (4.25e-06, 4.11e-06, 7.22e-07, 7.68e-07),
    "wfg1, 5": (2.96e-02, 3.25e-02, 3.14e-02, 3.10e-02),
    "wfg8, 5": (-1.16e-04, -1.16e-02, -1.23e-02, -1.21e-02),
    "wfg9, 5": (5.81e-04, 6.08e-04, 4.92e-04, 5.55e-04),
}
