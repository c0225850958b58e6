"""Evaluates one of a run's designs again, with the stored code, and keeps all its files."""

import dataclasses
import json
import math
import shutil
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.errors import FOLDER_KEPT, InputError, RunError
from paretolab.common.problem.rows import named_values
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.bundle import Bundle
from paretolab.common.protocol.orders import Setup
from paretolab.common.record import Evaluations
from paretolab.common.settings import Settings
from paretolab.common.util import disk
from paretolab.common.util.arrays import Floats
from paretolab.common.util.scratch import TemporaryFolder
from paretolab.common.util.text import cause_of, listed
from paretolab.engines.dry_run import open_dry_run
from paretolab.rendering.evaluation import evaluation_lines
from paretolab.request import RunRequest, study_request
from paretolab.server.storage.kept_files import EVALUATED, KEPT, RECORD, is_evaluated, kept_designs
from paretolab.server.storage.run_header import RunHeader
from paretolab.server.storage.store import Store
from paretolab.server.storage.study import Repeats
from paretolab.sources.resolve import open_stored
from paretolab.sources.stored_code import code_of
from paretolab.studies.designs import stored_evaluation

# Runs a study to its end, in the given folder.
StudyRunner = Callable[[RunRequest, Path], None]


def evaluate_again(
    folder: Path, id: int, out: Path | None, run_study: StudyRunner | None = None
) -> Iterator[str]:
    """Evaluate the design on this machine, or else with `run_study`, and say what came of it."""
    with Store.for_reading(folder, quick=True) as store:
        stored = stored_evaluation(store, id)
    header, bundle = code_of(folder)
    out = out or folder / EVALUATED / str(id)
    spec = header.spec
    is_repeat = is_evaluated(out, header.run, id)
    if out.exists() and not is_repeat and (out.is_file() or any(out.iterdir())):
        raise InputError(f"{out} is not an empty folder. Choose another --out.")
    out.mkdir(parents=True, exist_ok=True)
    if run_study:
        study = _study_folder(folder, header, id)
        _run_as_study(header, bundle, stored.X, study, run_study)
        row, missing = _take_from_study(study, out)
    else:
        row = _evaluate_here(header, bundle, stored.X, id, out)
        missing = ""
    names = sorted(path.relative_to(out).as_posix() for path in out.rglob("*") if path.is_file())
    values = named_values(spec, spec.population(row))
    record = {"run": header.run, "id": id, "values": values}
    (out / RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
    if row.failures:
        reason = row.failures[0].reason
        files = "Its files have not come back."
        if reason.startswith(FOLDER_KEPT):
            files, _, reason = reason.partition("\n")
        files = files if run_study else f"Its files are in {out}."
        raise RunError(f"Design {id} failed: {cause_of(reason)}\n{files}\n{reason}")
    yield from evaluation_lines(spec, row, id)
    yield from _comparison(spec, stored, row)
    if names:
        yield f"Its files are in {out}: {listed(names)}"
    if missing:
        yield f"Warning: {missing} To get every file, copy {folder} to a PC and evaluate it there."
    elif not names:
        yield "It wrote no files."


def _evaluate_here(header: RunHeader, bundle: Bundle, X: Floats, id: int, out: Path) -> Evaluations:
    """No file has to travel, so none is too large, and a failure's are kept too."""
    setup = Setup(header.spec, header.settings)
    with (
        TemporaryFolder(out) as scratch,
        open_dry_run(bundle, setup, scratch, max(id, 0)) as dry_run,
    ):
        row = dry_run.evaluate(X)
        cases = dict(zip(dry_run.folders(int(row.ids[0])), header.spec.cases, strict=False))
        for home, path in dry_run.files(int(row.ids[0])):
            inside = out / cases[home].name if home in cases else out
            _move(path, inside / path.relative_to(home))
    return row


def _study_folder(folder: Path, header: RunHeader, id: int) -> Path:
    """That of an interrupted study, or else a new name: a lab would not evaluate an old one."""
    home = folder / EVALUATED
    stem = f".study-{header.run[:8]}-{id}-"
    study = next(home.glob(f"{stem}*"), home / f"{stem}{uuid.uuid4().hex[:6]}")
    study.mkdir(parents=True, exist_ok=True)
    return study


def _run_as_study(
    header: RunHeader, bundle: Bundle, X: Floats, study: Path, run_study: StudyRunner
) -> None:
    with open_stored(bundle, header.spec, header.code.origin) as source:
        spec = source.problem.spec
        if not spec.vectorized:  # whose files belong to no one design
            spec = replace(spec, keep=("*",), keeps_all_files=True)
        source = dataclasses.replace(source, problem=source.problem.with_inputs_of(spec))
        settings = Settings(
            timeout=header.settings.timeout,
            retries=header.settings.retries,
            cross_check=header.settings.cross_check,
        )
        try:
            run_study(study_request(source, Repeats(), X, settings), study)
        except RunError:
            # A run in which nothing succeeds is an error, but here that failure is the answer.
            if not _has_record(study):
                raise


def _has_record(study: Path) -> bool:
    if not (study / "run.db").exists():
        return False
    with Store.for_reading(study, quick=True) as store:
        return store.records.find(0) is not None


def _take_from_study(study: Path, out: Path) -> tuple[Evaluations, str]:
    """Move its files, and delete it. Gives its record, and what files it lacks, in words."""
    with Store.for_reading(study) as store:
        row = stored_evaluation(store, 0)
        kept = kept_designs(store).get(0)
    missing = "" if kept and not kept.lacking else "its files have not all come back."
    if kept and kept.too_large:
        missing = (
            f"left out beyond {caps.DESIGN_BYTES // caps.MEGABYTE} MB and "
            f"{caps.DESIGN_FILES:,} files: {listed(kept.too_large)}."
        )
    for name in kept.sizes if kept else ():
        _move(study / KEPT / "0" / name, out / name)
    disk.remove(study)
    return row, missing


def _move(path: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(path, target)


def _comparison(spec: Spec, stored: Evaluations, row: Evaluations) -> Iterator[str]:
    if stored.failed[0]:
        yield "In the run it failed. To redo the failures there, use resume --retry-failed."
        return
    before, after = (named_values(spec, spec.population(each)) for each in (stored, row))
    pairs = zip(before, before.values(), after.values(), strict=True)
    changes = [
        f"{name} was {old} and is now {new}"
        for name, old, new in pairs
        if old != new and old is not None and not (new and math.isclose(old, new, rel_tol=1e-9))
    ]
    if changes:
        yield f"Warning: the results differ from the run's: {listed(changes)}"
    else:
        yield "The results are the same as in the run."
