"""Runs a problem file without the study that its author may have left in it."""

import __future__

import ast
import re
import sys
import traceback
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from types import FrameType, FunctionType
from typing import Any

from paretolab.common.errors import InputError
from paretolab.common.loading.modules import is_installed
from paretolab.common.loading.pymoo_adapter import is_pymoo
from paretolab.common.loading.statements import Script
from paretolab.common.problem.definition import Problem

# Calls of the function that may be a quick test, and that a problem may need for its own set-up.
FEW_CALLS, MOST_CALLS = 3, 20
GUARD = 'Put it under `if __name__ == "__main__":`'
# These call a function for its caller, and are no optimisers.
_NO_OPTIMISERS = ("numpy.", "pandas.", "paretolab.", "pymoo.core.problem.")
# Searches, by module and name. Root finders and integrators serve to set a problem up.
_STUDY = re.compile(r"minimize|optimize$|evolution|anneal|hopping|brute|shgo|fmin|^(deap|platypus)")
_LOADING = ContextVar("loading", default=False)


class _Study(BaseException):
    """The running statement is a study. `problem` is what it was about to optimise, if known."""

    def __init__(self, problem: object = None, calls: int = 0) -> None:
        self.problem, self.calls = problem, calls


class _ReachedOptimize(_Study):
    pass


class _ImportedStudy(BaseException):
    """It cannot be skipped. An optimiser would take an ordinary error for a failed evaluation."""


def stop_if_loading(problem: object) -> None:
    if _LOADING.get():
        raise _ReachedOptimize(problem)


def run_without_study(path: Path, names: dict[str, Any], problem_name: str) -> list[str]:
    """Runs the file in `names`, a statement at a time, and returns any warnings."""
    tree = ast.parse(path.read_bytes(), path)
    whole = compile(tree, path, "exec", dont_inherit=True)
    flags = whole.co_flags & __future__.annotations.compiler_flag
    script, warnings, skipped = Script(tree, problem_name, names), [], set[int]()
    for index, statement in enumerate(tree.body):
        # On its own, any text would become the module's docstring.
        is_text = isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
        if index in skipped or (index and is_text):
            continue
        code = compile(ast.Module([statement], []), path, "exec", flags, dont_inherit=True)
        place = f"{path.name}, line {statement.lineno}"
        try:
            _Watch(script, index, names).run(lambda: exec(code, names))  # noqa: B023
        except _ImportedStudy as study:
            raise InputError(str(study)) from None
        except _ReachedOptimize as study:
            if problem_name in names or not script.binds_problem_after(index):
                names["problem"] = study.problem
                break
            if (dependents := script.dependents(index)) is None:
                raise InputError(
                    f"{place} runs a study on which {problem_name!r} depends, so every slot would "
                    f"run it. {GUARD}, and give the problem its result."
                ) from None
            skipped |= dependents
        except _Study as study:
            dependents, goes_on = script.dependents(index), script.matters_after(index)
            if study.problem and not goes_on:
                names |= {} if _has_problem(names) else {"problem": study.problem}
                break
            if dependents is None:
                raise InputError(
                    f"{place} has called the function {study.calls} times, and the problem depends "
                    f"on it, so every slot would run it. {GUARD}, and give the problem its result."
                ) from None
            if study.calls:
                warnings.append(
                    f"{place} was stopped after {study.calls} calls of the function, which each "
                    f"slot makes again. {GUARD}."
                )
            if not goes_on and _has_problem(names):
                break
            skipped |= dependents
    return warnings


def _has_problem(names: dict[str, Any]) -> bool:
    return any(isinstance(value, Problem) or is_pymoo(value) for value in names.values())


class _Watch:
    """Follows the calls that one statement makes, and raises `_Study` in it if it is one."""

    def __init__(self, script: Script, index: int, names: dict[str, Any]) -> None:
        self._script, self._index, self._names = script, index, names
        problems = [value for value in names.values() if isinstance(value, Problem)]
        self._objectives = script.objectives | {
            getattr(each.function, "__name__", "") for each in problems
        }
        self._calls: dict[str, int] = {}

    def run(self, statement: Callable[[], None]) -> None:
        tracer, loading = sys.gettrace(), _LOADING.set(True)
        sys.settrace(self._on_call)
        try:
            statement()
        finally:
            sys.settrace(tracer)
            _LOADING.reset(loading)

    def _on_call(self, frame: FrameType, event: str, argument: object) -> None:
        name, caller = frame.f_code.co_name, frame.f_back
        if caller and caller.f_globals is self._names and _is_optimiser(frame):
            self._on_library_call(frame)
        elif frame.f_code is Problem.call_function.__code__:
            self._count(frame, "", is_objective=True)
        elif (name in self._objectives or name in self._script.helpers) and not is_installed(
            frame.f_code.co_filename
        ):
            self._count(frame, name, name in self._objectives)

    def _on_library_call(self, frame: FrameType) -> None:
        """Here it can be stopped before it has started threads or processes, which are not seen."""
        arguments = [
            each
            for value in frame.f_locals.values()
            for each in (value if isinstance(value, tuple) else [value])
        ]
        if frame.f_globals.get("__name__") == "pymoo.optimize":
            problem = next(filter(is_pymoo, arguments), None)
            if problem and (self._is_dispensable() or not self._script.matters_after(self._index)):
                raise _Study(problem)
        functions = [each for each in arguments if isinstance(each, FunctionType)]
        names = {each.__name__ for each in functions if not is_installed(each.__code__.co_filename)}
        if any(map(self._script.calls_objective, names)) and self._is_dispensable():
            raise _Study

    def _count(self, frame: FrameType, name: str, is_objective: bool) -> None:
        calls = self._calls[name] = self._calls.get(name, 0) + 1
        if calls not in (1, FEW_CALLS + 1, MOST_CALLS + 1):
            return
        by_optimiser, is_many = self._is_called_by_optimiser(frame), calls > FEW_CALLS
        if is_objective:
            is_study = by_optimiser or is_many
        else:  # a helper may as well serve to set the problem up
            is_study = is_many and (by_optimiser or _has_problem(self._names))
        if (is_study and self._is_dispensable()) or (is_objective and calls > MOST_CALLS):
            raise _Study(calls=calls - 1)
        if calls > MOST_CALLS and (place := self._study_in_module(frame)):
            raise _ImportedStudy(
                f"{place} runs an optimiser on import, and so would in every slot. {GUARD}."
            )

    def _study_in_module(self, frame: FrameType) -> str | None:
        is_study = False
        for called, _ in traceback.walk_stack(frame):
            caller = called.f_back
            if not caller or caller.f_globals is self._names:
                return None
            file, name = caller.f_code.co_filename, called.f_code.co_qualname
            is_study |= bool(_STUDY.search(f"{called.f_globals.get('__name__')}:{name}"))
            if caller.f_code.co_name == "<module>" and not is_installed(file) and is_study:
                return f"{Path(file).name}, line {caller.f_lineno}"
        return None

    def _is_dispensable(self) -> bool:
        return self._script.dependents(self._index) is not None

    def _is_called_by_optimiser(self, frame: FrameType) -> bool:
        caller = frame.f_back
        while caller and caller.f_globals is not globals():
            if _is_optimiser(caller):
                return True
            caller = caller.f_back
        return False


def _is_optimiser(frame: FrameType) -> bool:
    """Whether it runs a library that could be one."""
    module = f"{frame.f_globals.get('__name__')}."
    if module.partition(".")[0] in sys.stdlib_module_names:
        return module.startswith(("multiprocessing.", "concurrent."))
    return is_installed(frame.f_code.co_filename) and not module.startswith(_NO_OPTIMISERS)
