"""Draws pareto-front.png, from a run of examples/beam.py and a sample of its designs."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import paretolab as pl

HERE = Path(__file__).parent
BEAM = HERE.parents[1] / "examples/beam.py"


def main() -> None:
    sample = pl.sweep(BEAM, sample=150)
    result = pl.optimize(BEAM, evaluations=100, reuse=sample, archive=40)
    others, front = sample.to_pandas("all"), result.to_pandas()
    is_feasible = others["status"] == "ok"
    axes = Figure(figsize=(7, 4), dpi=120, layout="constrained").add_subplot()

    def plot(designs: pd.DataFrame, **style: object) -> None:
        axes.plot(designs["mass"], designs["deflection"], linestyle="", **style)

    plot(others[~is_feasible], marker="x", color="#d08770", label="infeasible: too much stress")
    plot(others[is_feasible], marker="o", markersize=4, color="#aaaaaa", label="dominated")
    plot(front, marker="o", markersize=6, color="#1f66b0", label="the Pareto front")
    axes.set(xlabel="mass [kg]", ylabel="deflection [mm]", ylim=(0, 20))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    axes.figure.savefig(HERE / "pareto-front.png")


if __name__ == "__main__":
    main()
