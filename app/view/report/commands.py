"""The commands that the report offers: the one that repeats the run, and the next steps."""

import time
from collections.abc import Iterator
from typing import Any

from msgspec.structs import asdict

from paretolab.common.algorithms.suggested import GENERATOR
from paretolab.common.builtin_problems import PROBLEMS, builtin_problem
from paretolab.common.settings import Settings, Termination, flag_of
from paretolab.common.util import platform
from paretolab.io.data_options import DATA_OPTIONS
from paretolab.server.storage.run_header import RunHeader
from paretolab.view.data.status import RunStatus
from paretolab.view.report.contents import FolderCommand, NextCommands

REPEATS = 5
ALWAYS_NAMED = ("algorithm", "options", "population", "subpopulations", "archive", "seed")


class _Unquoted(str):
    """Text that stands in a call as it is."""

    def __repr__(self) -> str:
        return str(self)


def for_run(header: RunHeader, name: str, status: RunStatus) -> NextCommands:
    """The commands for the run whose folder has this name, with a larger budget filled in."""
    settings = header.settings
    count = max(1, status.evaluations)
    longer = f" {_longer_limit(settings.stop, count, status.budget)}" if status.ending else ""
    resume = FolderCommand(["paretolab resume ", longer])
    extend = resume
    if not header.code.manifest or settings.algorithm == GENERATOR:
        advice = f"# Run its script again, with evaluations={2 * count} and the same out."
        extend = FolderCommand([advice])
    can_focus = header.code.manifest and settings.algorithm == "auto" and not settings.has_islands
    return NextCommands(
        repeat=repeating(header),
        extend=extend,
        widen=_widening(header, f"{name}-wider", count),
        export=FolderCommand(["paretolab export ", ""]),
        evaluate=FolderCommand(["paretolab evaluate ", ""]),
        remeasure=FolderCommand(["paretolab remeasure ", f" --repeats {REPEATS}"]),
        retry=FolderCommand(["paretolab resume ", " --retry-failed"]),
        tolerance=FolderCommand(["paretolab tolerance ", ""]),
        focus=resume if can_focus else None,
    )


def _longer_limit(stop: Termination, count: int, budget: int | None) -> str:
    """The option that lets a run go on for as long again."""
    if stop.max_time and not budget:
        return f"--max-time {2 * stop.max_time:g}"
    if stop.until and not budget:
        return f"--until {time.strftime('%H:%M', time.localtime(stop.until))}"
    return f"--evaluations {max(2 * count, budget or 0)}"


def _widening(header: RunHeader, out: str, count: int) -> FolderCommand:
    """The command or the call for a new run that reuses this one, once its bounds are wider."""
    if not header.code.origin:
        arguments = [f"evaluations={count}"]
        if header.code.changed_constants:
            arguments.append(f"constants={header.code.changed_constants!r}")
        rest = f", {', '.join(arguments)}, out={out!r})"
        return FolderCommand(["paretolab.optimize(problem, reuse=", rest], is_python=True)
    command = "server" if header.placement.bind else "run"
    words = ["--evaluations", str(count)]
    if header.settings.noisy:
        words.append("--noisy")
    if header.settings.timeout:
        words += ["--timeout", f"{header.settings.timeout:g}"]
    words += [*_constant_options(header), "--out", out]
    start = f"paretolab {command} {platform.quote(header.code.origin)} --reuse "
    return FolderCommand([start, " " + " ".join(map(platform.quote, words))])


def settings_to_repeat(settings: Settings) -> dict[str, Any]:
    """The settings as `optimize` takes them, without the features that the run did not use."""
    # A run that only time limits has to ask for rounds.
    plain = asdict(Settings(asynchronous=False if settings.budget() else None))
    given = {
        name: value
        for name, value in asdict(settings).items()
        if name in ALWAYS_NAMED
        or (name not in ("stop", "code") and value not in (None, plain[name]))
    }
    given["options"] = _without_none(settings.options)
    given |= _without_none(asdict(settings.stop))
    if until := settings.stop.until:  # its date has passed
        given["until"] = time.strftime("%H:%M", time.localtime(until))
    return given


def _without_none(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def repeating(header: RunHeader) -> str:
    """The command that repeats the run, or a Python call if no command could name its problem."""
    given = settings_to_repeat(header.settings)
    if header.settings.algorithm == GENERATOR:
        kind = given.pop("options")["type"]
        del given["algorithm"], given["subpopulations"]
        return _call(header, ["problem", f"algorithm={kind}(...)"], given)
    if code := header.settings.code:
        given["algorithm"] = code.origin or _Unquoted(f"{given['algorithm'].rstrip('()')}(...)")
        if not code.origin:
            del given["options"]
    if not header.code.origin:
        return _call(header, ["problem"], given)
    if _is_resized(header):
        sizes = f"variables={len(header.spec.variables)}, objectives={len(header.spec.objectives)}"
        return _call(header, [f"paretolab.get_problem({header.code.origin!r}, {sizes})"], given)
    if code and not code.origin:
        return _call(header, [repr(header.code.origin)], given)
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
    words += _constant_options(header)
    for name, origin in header.data.origins.items():
        for source in origin.sources or [f"{name}.csv"]:
            words += [f"--{name}", source]
    return " ".join(map(platform.quote, words))


def _constant_options(header: RunHeader) -> list[str]:
    """The words that give a command the constants that were changed for this run."""
    pairs = (f"{name}={value}" for name, value in header.code.changed_constants.items())
    return [word for pair in pairs for word in ("--constant", pair)]


def _as_typed(value: object) -> str:
    return f"[{','.join(map(str, value))}]" if isinstance(value, list | tuple) else str(value)


def _is_resized(header: RunHeader) -> bool:
    return (
        header.code.origin in PROBLEMS and builtin_problem(header.code.origin).spec != header.spec
    )


def _call(header: RunHeader, first: list[str], given: dict[str, Any]) -> str:
    """The call of `optimize` that has these first arguments, and then the run's own."""
    # The emulated delay exists on the command line only, and changes no result.
    arguments = [f"{name}={value!r}" for name, value in given.items() if name != "delay"]
    if header.code.changed_constants:
        arguments.append(f"constants={header.code.changed_constants!r}")
    arguments += [f"{name}={name}" for name in header.data.origins]
    return f"paretolab.optimize({', '.join(first + arguments)})"


def caveats(header: RunHeader) -> Iterator[str]:
    """Sentences about what the command alone does not repeat."""
    settings = header.settings
    if not header.code.origin:
        yield "The problem was a Python object: pass the same one."
    if settings.code and not settings.code.origin:
        yield "The algorithm was a Python object: pass the same one."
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
