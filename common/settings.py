"""The settings of a run. Each is declared here alone, with its default, its range and its help."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Struct

from paretolab.common import caps
from paretolab.common.errors import InputError, unknown
from paretolab.common.util.times import read_duration, read_moment

StructT = TypeVar("StructT", bound=Struct)
DEFAULT_EVALUATIONS = 10_000
DEFAULT_SAMPLES = 200  # of a tolerance study
DEFAULT_CROSS_CHECK, NO_CROSS_CHECK = "0.5%", "off"
COUNTS, SECONDS = (1, caps.EVALUATIONS), (0.001, 365 * 86_400)
SIZES = (1, caps.POPULATION)
DEFAULT_CALL_SECONDS, LEAST_CALL_SECONDS = 60.0, 5.0
MIGRATIONS = ("shuffle", "ring", "all", "none")
DEFAULT_MIGRATION = "shuffle"


@dataclass(frozen=True)
class Option:
    """How a setting appears on the command line, and which values it takes."""

    help: str
    between: tuple[float, float] | None = None
    metavar: str = ""  # by default N for a whole number, and SECONDS for any other
    flag: str = ""  # by default the setting's name
    read: Callable[[object], object] | None = None  # turns what the user gives into the value


def _read_filters(given: object) -> object:
    return [given] if isinstance(given, str) else given


def _read_migration(given: object) -> object:
    if given not in MIGRATIONS:
        raise InputError(f"Unknown migration {given!r}. Choose from: {', '.join(MIGRATIONS)}.")
    return given


def _read_cross_check(given: object) -> str:
    """As "off" or a percentage. A plain number is a share."""
    text = str(given).strip().lower()
    if text in (NO_CROSS_CHECK, "false"):
        return NO_CROSS_CHECK
    try:
        percent = float(text[:-1]) if text.endswith("%") else 100 * float(text)
    except ValueError:
        percent = math.nan
    # Typed without its sign, 0.5 is likelier a slip than half of the range.
    most = 10 if isinstance(given, str) and not text.endswith("%") else 100
    if not 0 <= percent <= most:
        raise InputError(
            f"The setting cross_check cannot be {given!r}. Give a percentage up to 100%, such as "
            f"{DEFAULT_CROSS_CHECK}, or {NO_CROSS_CHECK}."
        )
    return f"{percent:g}%"


class Termination(Struct, frozen=True):
    """When a run ends. Unlike its other settings, these may change when it is continued."""

    evaluations: Annotated[
        int | None,
        Option(
            "The budget: how many designs to evaluate in all. A new run with no count and no "
            f"time makes {DEFAULT_EVALUATIONS:,}.",
            COUNTS,
        ),
    ] = None
    generations: Annotated[
        int | None, Option("The budget, as generations after the first population.", (0, COUNTS[1]))
    ] = None
    max_time: Annotated[
        float | None,
        Option(
            "Stop after this much running time, such as 90m or 10h. A plain number is seconds.",
            SECONDS,
            "TIME",
            read=read_duration,
        ),
    ] = None
    target: Annotated[
        str | None,
        Option(
            "Stop when a measure of the front reaches a value. NAME is fitness, nps, igd, igd+, "
            "convergence, diversity or hypervolume, whose reference point follows an @, as in "
            "hypervolume=0.8@1,1.",
            metavar="NAME=VALUE",
        ),
    ] = None
    stall: Annotated[
        int | None, Option("Stop when the front has gained no design for N generations.", COUNTS)
    ] = None
    until: Annotated[  # in seconds since the epoch
        float | None,
        Option(
            "Have the report written by this local time, such as 07:00 or 2031-03-14T07:00.",
            metavar="TIME",
            read=read_moment,
        ),
    ] = None

    @property
    def has_count(self) -> bool:
        """Whether a number of evaluations or generations ends the run."""
        return self.evaluations is not None or self.generations is not None

    @property
    def limits_time(self) -> bool:
        """Whether a length of time or a deadline ends the run."""
        return self.max_time is not None or self.until is not None


class AlgorithmCode(Struct, frozen=True, eq=False, weakref=True):
    """A user's algorithm as it is stored and travels: some files, with a class or a pickle."""

    digest: str  # the same for the same code in any process
    origin: str = ""  # the file's full path, with the class
    files: dict[str, bytes] = {}  # by their paths from the root of their imports
    entry: str = ""
    attribute: str = ""
    pickle: bytes = b""
    python: str = ""  # a pickle loads only in the Python version that made it


class Settings(Struct, frozen=True):
    """How a run searches. A population or subpopulations of 0 stand for the algorithm's default."""

    algorithm: Annotated[
        str,
        Option(
            'The search method: one that `paretolab list` shows, as in mode or "mode(F=0.5)", '
            "or a class of your own, as in blend.py:Blend.",
            metavar="NAME",
        ),
    ] = "auto"
    options: Annotated[
        dict[str, Any],
        Option(
            "Set an option of the algorithm, such as F=0.3; may be repeated.",
            None,
            "KEY=VALUE",
            "--set",
        ),
    ] = {}
    population: Annotated[
        int,
        Option(
            "How many designs the search breeds from.  "
            "[default: 100, or fewer with the surrogate and a small budget]",
            SIZES,
        ),
    ] = 0
    subpopulations: Annotated[
        int, Option("Split the population into N parts, which clients breed separately.", SIZES)
    ] = 0
    archive: Annotated[int, Option("Keep at most N designs on the front.", (1, caps.ARCHIVE))] = 100
    epoch: Annotated[
        int,
        Option(
            "For very quick functions: each subpopulation evolves on a client for N generations "
            "between migrations. At 10, the front is often 1.2 to 2.5 times as far from the true "
            "one. On one machine, dnesa then takes a third of the time, and the others as long.",
            (1, 10**6),
        ),
    ] = 1
    seed: Annotated[
        int, Option("Seeds the random choices. Another seed gives another run.", (0, 2**63 - 1))
    ] = 1
    asynchronous: Annotated[
        bool | None,
        Option(
            "Give each free slot a new design at once, without waiting for the others. This is "
            "faster, but the run does not repeat exactly.  "
            "[default: on if only time limits the run, and evaluations are slow]",
            flag="--async",
        ),
    ] = None
    timeout: Annotated[
        float | None, Option("Stop an evaluation after this long, and count it as failed.", SECONDS)
    ] = None
    retries: Annotated[int, Option("Try a failed evaluation up to N more times.", (0, 100))] = 0
    noisy: Annotated[
        bool, Option("The results vary from call to call, so evaluate a repeated design again.")
    ] = False
    delay: Annotated[
        float, Option("Sleep in each evaluation, to imitate a slow simulator.", (0, 86_400))
    ] = 0.0
    surrogate: Annotated[
        bool | None,
        Option(
            "Choose the designs with a statistical model of the results so far.  "
            "[default: on for external programs, and otherwise for the first 2,000 evaluations. "
            "A built-in or vectorised problem has none from a budget of 10,000]"
        ),
    ] = None
    batch: Annotated[
        int,
        Option(
            "How many designs the surrogate chooses at a time, and so how many slots can work.  "
            "[default: a twentieth of the budget, from 4 to 100]",
            SIZES,
        ),
    ] = 0
    focus: Annotated[
        tuple[str, ...],
        Option(
            'Spend the budget on this part of the front, such as "mass <= 3"; may be repeated.',
            metavar="FILTER",
            read=_read_filters,
        ),
    ] = ()
    cross_check: Annotated[
        str | None,
        Option(
            "How far two PCs' values for one design may differ, as a share of that result's range "
            f"among the good designs; {NO_CROSS_CHECK} believes every PC.  "
            f"[default: {DEFAULT_CROSS_CHECK}]",
            metavar="PERCENT",
            read=_read_cross_check,
        ),
    ] = None
    stop: Termination = Termination()
    migration: Annotated[
        str | None,
        Option(
            "What passes between islands after each epoch. shuffle deals the members anew, ring "
            "sends each island's best to the next, all sends them to every other, and none keeps "
            f"the islands apart.  [default: {DEFAULT_MIGRATION}]",
            metavar="|".join(MIGRATIONS),
            read=_read_migration,
        ),
    ] = None
    migrants: Annotated[
        int,
        Option(
            "How many members each island sends.  "
            "[default: a fifth; all in a shuffle, but for dnesa without weights]",
            SIZES,
            "K",
        ),
    ] = 0
    code: AlgorithmCode | None = None  # if the algorithm is a user's own
    opening: int = 0  # the evaluations after which the surrogate is dropped, if it ever is

    @property
    def call_seconds(self) -> float:
        """How long one call of a user's `breed` or `survive` may take."""
        return max(LEAST_CALL_SECONDS, self.timeout or DEFAULT_CALL_SECONDS)

    @property
    def has_islands(self) -> bool:
        """Whether each subpopulation evolves alone between migrations."""
        return self.epoch > 1 or self.migration is not None or self.migrants > 0

    @property
    def checks_pcs(self) -> bool:
        """Whether PCs must agree with each other."""
        return self.cross_check != NO_CROSS_CHECK

    @property
    def cross_check_share(self) -> float:
        """Of a result's range: how far two values for one design may differ."""
        text = self.cross_check if self.cross_check and self.checks_pcs else DEFAULT_CROSS_CHECK
        return float(text.removesuffix("%")) / 100

    def budget(self, initial_designs: int = 0) -> int | None:
        """The most evaluations, or None if only time limits the run."""
        bounds = [] if self.stop.evaluations is None else [self.stop.evaluations]
        if self.stop.generations is not None:
            first = max(initial_designs, self.population)
            bounds.append(first + self.stop.generations * self.population)
        return min(bounds, default=None if self.stop.limits_time else DEFAULT_EVALUATIONS)


FIELDS = {
    field.name: field
    for field in (*msgspec.structs.fields(Termination), *msgspec.structs.fields(Settings))
    if field.name not in ("stop", "code", "opening")
}
OPTIONS: dict[str, Option] = {name: field.type.__metadata__[0] for name, field in FIELDS.items()}


def flag_of(name: str) -> str:
    """A setting's option on the command line."""
    return OPTIONS[name].flag or f"--{name.replace('_', '-')}"


def read_settings(values: Mapping[str, Any]) -> Settings:
    """From the entries that `OPTIONS` names. None stands for the default."""
    given = {name: values[name] for name in OPTIONS if values.get(name) is not None}
    if not isinstance(given.get("options", {}), Mapping):
        raise InputError("options must be a dictionary, such as {'F': 0.3}.")
    given |= {name: read(given[name]) for name in given if (read := OPTIONS[name].read)}
    rules = {name: given.pop(name) for name in Termination.__struct_fields__ if name in given}
    stop = read_fields(Termination, rules, "setting")
    settings = read_fields(Settings, given | {"stop": stop}, "setting")
    for name in (*rules, *given):
        if between := OPTIONS[name].between:
            caps.require_between(name, getattr(stop if name in rules else settings, name), *between)
    return settings


def read_fields(kind: type[StructT], values: Mapping[str, Any], what: str) -> StructT:
    """Check the user's values against a struct's fields and types, with exact messages."""
    fields = {field.name: field.type for field in msgspec.structs.fields(kind)}
    checked = {}
    for name, value in values.items():
        if name not in fields:
            raise unknown(what, name, fields)
        plain = value.tolist() if hasattr(value, "tolist") else value
        try:
            checked[name] = msgspec.convert(plain, fields[name], strict=False)
        except msgspec.ValidationError as error:
            expected = msgspec.inspect.type_info(fields[name])
            if isinstance(expected, msgspec.inspect.LiteralType):
                raise unknown(name, value, map(str, expected.values)) from None
            raise InputError(f"The {what} {name} cannot be {value!r}. {error}.") from None
    return kind(**checked)
