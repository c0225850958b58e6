"""Small helpers for text that people read."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import PureWindowsPath

from paretolab.common.protocol.messages import SelfCheck, SelfChecks
from paretolab.common.util.text import listed, printable
from paretolab.common.util.times import duration, written_moment


def title_of(name: str, source: str) -> str:
    """What to call a problem from this file. One that has only the usual name gets its folder's."""
    if name == "problem" and source.endswith(".toml"):
        return PureWindowsPath(source).parent.name or name  # this reads either system's paths
    return name


def short_time(seconds: float) -> str:
    """A duration, in milliseconds if it is very short."""
    return f"{seconds * 1000:.2g} ms" if seconds < 0.095 else duration(seconds)


def rate(per_second: float) -> str:
    """A rate per second, or per hour if it is slow."""
    if 0 < per_second < 0.1:
        return f"{per_second * 3600:.3g}/h"
    return f"{per_second:,.0f}/s" if per_second >= 100 else f"{per_second:.3g}/s"


def since_when(moment: float | None) -> str:
    """A table's cell for a time in seconds since the epoch, which may be unknown."""
    return "" if moment is None else written_moment(round(moment))


def table(rows: list[list[str]]) -> str:
    """Indented plain text in columns."""
    from rich.console import Console
    from rich.table import Table

    grid = Table.grid(padding=(0, 2))
    for row in rows:
        grid.add_row(*row)
    lines = Console(width=10_000, markup=False, emoji=False).render_lines(grid, pad=False)
    return "\n".join(f"  {''.join(part.text for part in line)}".rstrip() for line in lines)


def self_checks_of(pcs: Iterable[tuple[str, SelfChecks]]) -> list[str]:
    """The lines on what these PCs have found out about themselves. Those alike share a line."""
    names: dict[SelfCheck, list[str]] = defaultdict(list)
    for name, checks in pcs:
        for check in checks:
            names[check].append(name)
    if not names:
        return []
    lines = ["\nWhat works on the PCs:"]
    for check in sorted(names, key=lambda each: (each.subject, not each.works)):
        verdict = "yes" if check.works else "NO"
        line = f"  {check.subject}: {verdict} on {listed(names[check])}. {check.note}"
        lines.append(printable(line.rstrip(), keep=""))
    return lines
