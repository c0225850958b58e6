"""Draws a scaling study: time, speedup and efficiency against the ideal, and where time went."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from paretolab.studies.scaling import PARTS, Row

COLOURS = ("#2b6cb0", "#ed8936", "#c53030", "#cbd5e0", "#38a169")  # of the PARTS


def draw(path: Path, rows: list[Row], title: str) -> None:
    figure = Figure(figsize=(13, 3.6), layout="constrained")
    figure.suptitle(title, parse_math=False)
    time, speedup, efficiency, shares = figure.subplots(1, 4)
    clients = np.array([row.clients for row in rows])
    seconds = np.array([(row.seconds, row.seconds_min, row.seconds_max) for row in rows]).T
    one_client = rows[0].seconds * rows[0].clients
    every = np.linspace(clients[0], clients[-1], 200)
    panels = [
        (time, "Time (s)", seconds, one_client / every),
        (speedup, "Speedup", one_client / seconds[[0, 2, 1]], every),
        (efficiency, "Efficiency", one_client / seconds[[0, 2, 1]] / clients, np.ones_like(every)),
    ]
    for axes, label, (median, low, high), ideal in panels:
        axes.plot(every, ideal, "--", color="grey", label="ideal")
        spread = [median - low, high - median]
        axes.errorbar(clients, median, spread, fmt="o-", color=COLOURS[0], label="measured")
        axes.set(title=label, xlabel="clients", ylim=(0, 1.08 * max(high.max(), ideal.max())))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
    time.legend()

    parts = np.array([[getattr(row, column) for row in rows] for column in PARTS.values()])
    parts = 100 * parts / parts.sum(axis=0)
    for name, colour, share, top in zip(PARTS, COLOURS, parts, parts.cumsum(axis=0), strict=True):
        shares.bar(list(map(str, clients)), share, bottom=top - share, color=colour, label=name)
    shares.set(title="A slot's time (%)", xlabel="clients", ylim=(0, 100))
    shares.legend(loc="lower left")
    figure.savefig(path, dpi=100)
