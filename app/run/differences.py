"""Says in words how a command differs from the run that it would continue."""

from msgspec.structs import asdict, replace

from paretolab.common.algorithms.suggested import GENERATOR
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol import codec
from paretolab.common.settings import Settings
from paretolab.io.data_options import DATA_OPTIONS
from paretolab.request import RunRequest, complete_settings
from paretolab.server.storage.run_header import DataOrigin, RunHeader

# The settings whose defaults are worked out from the others.
WORKED_OUT = (
    *("population", "subpopulations", "asynchronous", "surrogate", "batch"),
    *("migration", "migrants"),
)
MAY_CHANGE = ("stop", "focus", "cross_check")
APART = ("options", "code", "opening")  # which are compared in ways of their own
DECLARATIONS = (
    *("variables", "objectives", "constraints", "outputs", "vectorized", "arrays"),
    *("constants", "derived", "cases", "combine", "candidates"),
)


def differences_from(stored: RunHeader, request: RunRequest, has_bred: bool = True) -> list[str]:
    """All that differs but the problem's code, the stopping rules and the focus.

    From then on the request's problem reads its declarations as the stored run began to.
    """
    problem = request.source.problem
    if bool(stored.study) != bool(request.study):
        differences = [f"being {'a study' if stored.study else 'a search'}"]
    else:
        differences = settings_differences(stored.settings, _settings_beside(stored, request))
    if has_bred and has_other_code(stored.settings, request.settings):
        differences.append(f"the algorithm's code ({stored.settings.algorithm} has changed)")
    problem.follow_stored_spec(stored.spec)
    differences += spec_differences(stored.spec, problem.spec)
    changed = [
        name
        for name in DATA_OPTIONS
        if not _is_same(stored.data.origins.get(name), request.data.origins.get(name))
    ]
    if not stored.study:
        return differences + [DATA_OPTIONS[name].what for name in changed]
    if changed:
        return [*differences, "the designs"]
    if codec.pack(stored.study) != codec.pack(request.study):
        return [*differences, "the kind of study"]
    return differences


def has_other_code(stored: Settings, wanted: Settings) -> bool:
    """Whether they name the same algorithm of a user's, and that has changed."""
    if not (stored.code and wanted.code) or stored.algorithm != wanted.algorithm:
        return False
    return stored.code.digest != wanted.code.digest


def _is_same(stored: DataOrigin | None, wanted: DataOrigin | None) -> bool:
    if stored is None or wanted is None:
        return stored is wanted
    return stored.digest in ("", wanted.digest)


def _settings_beside(stored: RunHeader, request: RunRequest) -> Settings:
    """The request's settings, with the run's own values for some that the request leaves out.

    Those are the ones that the run's first command left out too, and the ones whose defaults
    follow the budget. So neither a larger budget nor a later version makes it another run.
    """
    given = request.given
    wanted = request.settings
    is_generators = wanted.algorithm == GENERATOR
    left_out = _left_out(given)
    taken = _left_out(stored.given)
    if is_generators:
        taken |= {"batch", "asynchronous"}
    elif stored.settings.surrogate is not False:
        taken |= {"surrogate", "batch", "population"}
    elif not request.study and {"surrogate", "batch"} <= left_out:
        wanted = complete_settings(request.source.problem.spec, replace(given, surrogate=False))
    if wanted.asynchronous is None:
        taken.add("asynchronous")
    options = {
        name: value
        for name, value in stored.settings.options.items()
        if name not in stored.given.options and name not in given.options and not is_generators
    }
    values = {name: getattr(stored.settings, name) for name in left_out & taken}
    if {"surrogate", "batch"} <= left_out:
        values["opening"] = stored.settings.opening
    return replace(wanted, options=wanted.options | options, **values)


def _left_out(given: Settings) -> set[str]:
    return {name for name in WORKED_OUT if getattr(given, name) == getattr(Settings(), name)}


def settings_differences(stored: Settings, wanted: Settings) -> list[str]:
    """Each setting or algorithm's option that differs, with both its values."""
    names = [name for name in asdict(stored) if name not in (*MAY_CHANGE, *APART)]
    pairs = [(name, _shown(stored, name), _shown(wanted, name)) for name in names]
    if stored.algorithm == wanted.algorithm:
        # Our algorithms gain options in later versions.
        options = stored.options | wanted.options if stored.code else stored.options
        pairs += [(name, stored.options.get(name), wanted.options.get(name)) for name in options]
    return [f"{name} (there {old}, here {new})" for name, old, new in pairs if old != new]


def _shown(settings: Settings, name: str) -> object:
    if name == "surrogate" and settings.opening:
        return f"for the first {settings.opening:,} evaluations"
    return getattr(settings, name)


def spec_differences(stored: Spec, wanted: Spec) -> list[str]:
    """Each of the problem's declarations that differs."""
    changed = (name for name in DECLARATIONS if getattr(stored, name) != getattr(wanted, name))
    measured = ["the measured values"] if stored.measured != wanted.measured else []
    return [*(f"the problem's {name}" for name in changed), *measured]
