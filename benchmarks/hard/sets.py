"""Problems that are hard for a surrogate, in seven pairs. They need the `benchmarks` extra.

Both halves list the kinds in the same order:

1. a narrow feasible band;
2. engineering with few feasible designs;
3. limits folded into the objectives as penalties;
4. rough objectives of few variables;
5. rough objectives of many variables;
6. 100 variables without constraints;
7. 50 or more variables with constraints.

Of each pair, the name with the lower SHA-256 went to the tuning half, before any optimiser ran.

A case without an exact front has one in `kept/`: the best points of long runs, refined by local
search, and by SLSQP where the model is smooth. `quality.reference_front` alone does not refine.
"""

from functools import partial

from quality_cases import Cases

from hard import engineering, suites, trusses

HARD_TUNED: Cases = {
    "mw3": suites.mw3,
    "modact ct1": partial(engineering.actuator, "ct1"),
    "penalised airfoil": engineering.penalised_airfoil,
    "schaffer and gallagher": partial(suites.bbob_biobj, function=52, variables=5),
    "edge filter": engineering.edge_filter,
    "uf2": suites.uf2,
    "constrained truss": trusses.constrained_truss,
}
HARD_UNTUNED: Cases = {
    "mw7": suites.mw7,
    "modact cs1": partial(engineering.actuator, "cs1"),
    "penalised truss": trusses.penalised_truss,
    "rastrigin and schaffer": partial(suites.bbob_biobj, function=47, variables=3),
    "rastrigin and gallagher": partial(suites.bbob_biobj, function=49, variables=20),
    "lake": engineering.lake,
    "cf6": suites.cf6,
}
