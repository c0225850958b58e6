"""What `check` shows of an external program: its filled-in decks, and where each value stood."""

from collections.abc import Iterator
from pathlib import Path

from paretolab.common.simulator.runner import Program, ProgramInput
from paretolab.common.util import platform
from paretolab.common.util.files import UNTOUCHED
from paretolab.formatting import table

# Of a longer deck only the lines with placeholders are shown, and at most so many of those.
MOST_LINES = 80


def inputs(program: Program, values: dict[str, object]) -> Iterator[str]:
    """Lines that show a design's commands and its filled-in decks."""
    for command in program.commands:
        words = [program.placeholders.fill(word, values) for word in command]
        yield f"     Command: {' '.join(map(platform.quote, words))}"
    for name, template in program.templates.items():
        lines = template.text.lstrip("\ufeff").splitlines()
        filled = [program.placeholders.fill(line, values) for line in lines]
        shown = [n for n, line in enumerate(lines) if len(lines) <= MOST_LINES or filled[n] != line]
        note = " (the lines that change)" if len(shown) < len(lines) else ""
        yield f"     {name}, filled in{note}:"
        for number in shown[:MOST_LINES]:
            mark = ">" if filled[number] != lines[number] else " "
            yield f"     {mark}{number + 1:5}  {filled[number][:200]}".rstrip()


def outputs(program: Program, design: ProgramInput, folder: Path) -> Iterator[str]:
    """Lines that show each value in a folder, where it stood, and the table that it is from."""
    readings = program.readings(folder, design)
    rows = []
    for name in program.outputs.entries:
        if reading := readings.found.get(name):
            value, unit = reading.quantity
            rows.append([name, str(reading.points or f"{value:.10g} {unit}"), reading.source])
        else:
            rows.append([name, "missing", " ".join(readings.missing[name].splitlines())])
    for name, line in zip(program.outputs.entries, table(rows).splitlines(), strict=True):
        yield f"   {line}"
        if name in readings.found:
            yield from (f"       {each}" for each in readings.found[name].extent)


def rewritten_inputs(program: Program, folder: Path) -> Iterator[str]:
    """Warnings about files that travel with the problem, but that an evaluation writes.

    If the step that makes such a file fails, the next would take the old one for its result.
    """
    for name in program.inputs.names:
        if (folder / name).is_file() and (folder / name).stat().st_mtime != UNTOUCHED:
            yield (
                f"{name} travels with the problem, but an evaluation writes it. If it is left from "
                "a run by hand, delete it, so that it cannot pass for a result."
            )
