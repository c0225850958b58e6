"""Words a run's settings, and the command that repeats it."""

import time
from collections.abc import Iterator
from typing import Any

from msgspec.structs import asdict

from paretolab.common.algorithms.suggested import GENERATOR
from paretolab.common.builtin_problems import PROBLEMS, get_problem
from paretolab.common.settings import Settings, flag_of
from paretolab.common.util import platform
from paretolab.io.data_options import DATA_OPTIONS
from paretolab.server.storage.run_header import RunHeader

ALWAYS_NAMED = ("algorithm", "options", "population", "subpopulations", "archive", "seed")


def settings_to_repeat(settings: Settings) -> dict[str, Any]:
    """As `optimize` takes them, without the features that the run did not use."""
    # A run that only time limits has to ask for rounds.
    plain = asdict(Settings(asynchronous=False if settings.budget() else None))
    given = {
        name: value
        for name, value in asdict(settings).items()
        if name in ALWAYS_NAMED or (name != "stop" and value not in (None, plain[name]))
    }
    given["options"] = _without_none(settings.options)
    given |= _without_none(asdict(settings.stop))
    if until := settings.stop.until:  # its date has passed
        given["until"] = time.strftime("%H:%M", time.localtime(until))
    return given


def _without_none(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def command(header: RunHeader) -> str:
    """A command line, or a Python call if the problem has no name that one could take."""
    given = settings_to_repeat(header.settings)
    if header.settings.algorithm == GENERATOR:
        kind = given.pop("options")["type"]
        del given["algorithm"], given["subpopulations"]
        return _call(header.with_code(origin=""), given).replace(
            ", ", f", algorithm={kind}(...), ", 1
        )
    if not header.code.origin or _is_resized(header):
        return _call(header, given)
    words = ["paretolab", "run", header.code.origin]
    for name, value in given.items():
        flag = flag_of(name)
        if name == "options":
            for key, setting in value.items():
                words += [flag, f"{key}={_as_typed(setting)}"]
        elif name == "focus":
            words += [word for text in value for word in (flag, text)]
        elif isinstance(value, bool):
            words.append(flag if value else f"--no-{flag[2:]}")
        else:
            words += [flag, str(value)]
    words += constant_options(header)
    for name, origin in header.data.origins.items():
        for source in origin.sources or [f"{name}.csv"]:
            words += [f"--{name}", source]
    return " ".join(map(platform.quote, words))


def constant_options(header: RunHeader) -> list[str]:
    """The words that give a command the constants that were changed for this run."""
    pairs = (f"{name}={value}" for name, value in header.code.changed_constants.items())
    return [word for pair in pairs for word in ("--constant", pair)]


def _as_typed(value: object) -> str:
    return f"[{','.join(map(str, value))}]" if isinstance(value, list | tuple) else str(value)


def _is_resized(header: RunHeader) -> bool:
    return header.code.origin in PROBLEMS and get_problem(header.code.origin).spec != header.spec


def _call(header: RunHeader, given: dict[str, Any]) -> str:
    spec, problem = header.spec, "problem"
    if header.code.origin:
        sizes = f"variables={len(spec.variables)}, objectives={len(spec.objectives)}"
        problem = f"paretolab.get_problem({header.code.origin!r}, {sizes})"
    # The emulated delay exists on the command line only, and changes no result.
    arguments = [f"{name}={value!r}" for name, value in given.items() if name != "delay"]
    if header.code.changed_constants:
        arguments.append(f"constants={header.code.changed_constants!r}")
    arguments += [f"{name}={name}" for name in header.data.origins]
    return f"paretolab.optimize({', '.join([problem, *arguments])})"


def caveats(header: RunHeader) -> Iterator[str]:
    """Sentences about what the command alone does not repeat."""
    settings = header.settings
    if not header.code.origin:
        yield "The problem was a Python object: pass the same one."
    for name, origin in header.data.origins.items():
        sources = " and ".join(origin.sources)
        yield DATA_OPTIONS[name].caveat.format(count=origin.count, sources=sources)
    if header.data.additions or header.is_refocused:
        yield "This run was steered on its way, so a repeat gives another front."
    elif settings.asynchronous or settings.stop.limits_time:
        why = "was asynchronous" if settings.asynchronous else "had a time limit"
        yield f"This run {why}, so a repeat gives a similar front, not the same one."
    else:
        yield (
            "With these versions, the same kind of processor and a function without noise, a "
            "repeat gives the same front on any number of clients, unless the budget was "
            "changed on the way."
        )
