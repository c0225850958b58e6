"""A slot process: loads one problem, then carries out one order at a time."""

import contextlib
import io
import os
import sys
import sysconfig
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from paretolab.client import run_folders
from paretolab.client.slots.evaluator import Evaluator
from paretolab.client.slots.folders import EvaluationFolders
from paretolab.client.slots.messages import FolderInUse, Load, Restart, Waiting
from paretolab.client.slots.shared_files import SharedFiles
from paretolab.client.slots.worker import Worker
from paretolab.common.errors import InputError
from paretolab.common.loading import loader
from paretolab.common.loading.modules import importing_from
from paretolab.common.protocol import codec
from paretolab.common.protocol.bundle import copy_files
from paretolab.common.protocol.messages import Done, LoadFailed, Ready, Work, shorten
from paretolab.common.protocol.orders import Order, Setup
from paretolab.common.util import platform, release_path
from paretolab.common.util.scratch import SCRATCH


def serve(connection: Connection) -> None:
    """Load the problem that the pool sends, and carry out its orders until it hangs up."""

    def send(message: object) -> None:
        connection.send_bytes(codec.pack(message))

    request: Load = codec.unpack(connection.recv_bytes(), Load)
    setup: Setup = codec.unpack(request.welcome.setup, Setup)
    manifest = request.welcome.manifest
    scratch = Path(request.scratch)
    _copy_problem(request, scratch)
    os.environ[SCRATCH] = str(scratch / "spare")
    (scratch / "spare").mkdir(exist_ok=True)
    home = scratch / "problem" / manifest.home
    if manifest.requires_python:
        from paretolab.common.packages.requirements import require_python  # slow to import

        require_python(manifest.requires_python)
    if manifest.requires and (python := _with_packages(request, home)):
        send(Restart(python))
        return
    verify_imports = _import_check(manifest.requires, home)
    os.chdir(home)
    os.environ["PWD"] = str(Path.cwd())
    if setup.spec.cores > 1:
        _use_threads(setup.spec.cores)
    with importing_from([home]):
        verify_imports()  # before a wrong module can make loading fail with an obscure error
    with loader.loaded(manifest, scratch / "problem", setup.spec) as problem:
        verify_imports()
        if (problem.spec.names, problem.spec.variables) != (setup.spec.names, setup.spec.variables):
            raise InputError(
                "The problem has other variables or objectives here than on the server. "
                "Declare them so that they do not depend on the PC or on chance."
            )
        parent = Path(request.evaluations) if request.evaluations else None
        if parent and problem.keep_folders:
            parent.mkdir(parents=True, exist_ok=True)
            (parent / run_folders.KEEP_MARK).touch()
        folders = EvaluationFolders(
            parent,
            lambda folder: send(FolderInUse(str(folder) if folder else None)),
            request.keep_folders,
            request.pc,
        )
        shared = None
        if manifest.runs_python:
            own_folders = [scratch, parent] if parent else [scratch]
            shared = SharedFiles(own_folders, lambda is_waiting: send(Waiting(is_waiting)))
        worker = Worker(Evaluator(problem, setup.settings, folders, shared), setup)
        send(Ready(np.__version__))
        while True:
            work: Work = codec.unpack(connection.recv_bytes(), Work)
            result = worker.execute(codec.unpack(work.order, Order, shared=True))
            verify_imports()  # the function may have changed the path, and imported only then
            if shared and shared.contended:
                result = replace(result, remarks=[_taking_turns(shared.contended.pop())])
            send(Done(work.ticket, codec.pack(result)))


def _copy_problem(request: Load, scratch: Path) -> None:
    try:
        copy_files(request.welcome.manifest, Path(request.cache), scratch / "problem")
    except OSError as error:
        raise InputError(
            f"Cannot copy the problem's files for each slot ({error.strerror}). Free some space "
            f"in {scratch.parents[1]}, or use fewer slots."
        ) from None


def _with_packages(request: Load, home: Path) -> str | None:
    """The Python that has the problem's packages, unless it is this one."""
    from paretolab.common.packages.environment import environment_for, place_in
    from paretolab.common.packages.requirements import lacking

    manifest = request.welcome.manifest
    # So that the programs that packages bring are found too.
    os.environ["PATH"] = os.pathsep.join(
        [sysconfig.get_path("scripts"), request.scripts, os.environ.get("PATH", os.defpath)]
    )
    if request.python:
        if missing := lacking(manifest.requires, home, built=Path(sys.prefix)):
            raise InputError(
                f"The environment {sys.prefix} was built for the problem, but lacks "
                f"{', '.join(missing)}. Delete that folder, and check uv's settings on this PC."
            )
        return None
    if not (built := environment_for(manifest, home)):
        return None
    return str(place_in(built, "scripts") / ("python.exe" if platform.WINDOWS else "python"))


def _import_check(requires: list[str], home: Path) -> Callable[[], None]:
    """A function that raises `InputError` if another module hides a package that is named."""
    if not requires:
        return lambda: None
    from paretolab.common.packages.imports import NamedImports  # slow to import

    return NamedImports(requires, home).verify


def _use_threads(count: int) -> None:
    from threadpoolctl import threadpool_limits

    os.environ.update(platform.threads(count))
    threadpool_limits(count)  # numpy has read the environment already


def _taking_turns(path: str) -> str:
    return shorten(
        f"Evaluations take turns, because each writes to {path}. To have them run at once, "
        "use a relative path, or paretolab.current_evaluation().folder."
    )


def main() -> None:
    """Serve the pool that started this process, and tell it why if that is impossible."""
    platform.lower_priority()
    platform.suppress_error_dialogs()
    release_path.hide()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a print must not fail an evaluation
    connection = Connection(platform.shared_socket().detach())
    try:
        serve(connection)
        return
    except (EOFError, ConnectionError):
        return
    except InputError as error:
        reason = str(error)
    except ModuleNotFoundError as error:
        reason = loader.missing_package(error)
    except Exception:
        reason = traceback.format_exc()
    with contextlib.suppress(OSError):
        connection.send_bytes(codec.pack(LoadFailed(shorten(reason))))


if __name__ == "__main__":
    main()
