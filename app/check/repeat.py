"""Evaluates one of a run's designs again, with the stored code, and keeps all its files."""

import json
import math
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from paretolab.check.diagnostics import outcome
from paretolab.common.errors import FOLDER_KEPT, InputError, RunError
from paretolab.common.problem.rows import named_values
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.orders import Setup
from paretolab.common.record import Evaluations
from paretolab.common.util.text import cause_of, listed
from paretolab.engines.dry_run import open_dry_run
from paretolab.server.storage.store import Store
from paretolab.view.data.kept import EVALUATED, RECORD, is_evaluated


def evaluate_again(folder: Path, id: int, out: Path | None) -> Iterator[str]:
    with Store.for_reading(folder, quick=True) as store:
        header, bundle, stored = store.header(), store.bundle(), store.records.find(id)
        if stored is None:
            raise InputError(
                f"{folder} has no evaluation {id}. `paretolab export {folder}` lists the ids."
            )
    if bundle is None:
        raise InputError(
            f"The function of the run in {folder} could not be stored. Call it yourself."
        )
    out, spec = out or folder / EVALUATED / str(id), header.spec
    is_repeat = is_evaluated(out, header.run, id)
    if out.exists() and not is_repeat and (out.is_file() or any(out.iterdir())):
        raise InputError(f"{out} is not an empty folder. Choose another --out.")
    out.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory(prefix=".running-", dir=out) as scratch,
        open_dry_run(
            bundle, Setup(spec, header.settings), Path(scratch).resolve(), max(id, 0)
        ) as dry_run,
    ):
        row = dry_run.evaluate(stored.X)
        cases = dict(zip(dry_run.folders(int(row.ids[0])), spec.cases, strict=False))
        for home, path in dry_run.files(int(row.ids[0])):
            inside = out / cases[home].name if home in cases else out
            (target := inside / path.relative_to(home)).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(path, target)
    names = sorted(path.relative_to(out).as_posix() for path in out.rglob("*") if path.is_file())
    values = named_values(spec, spec.population(row))
    record = {"run": header.run, "id": id, "values": values}
    (out / RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
    if row.failures:
        reason = row.failures[0].reason
        reason = reason.partition("\n")[2] if reason.startswith(FOLDER_KEPT) else reason
        raise RunError(f"Design {id} failed: {cause_of(reason)}\nIts files are in {out}.\n{reason}")
    yield from outcome(spec, row, id)
    yield from _comparison(spec, stored, row)
    yield f"Its files are in {out}: {listed(names)}" if names else "It wrote no files."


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
    yield (
        f"Warning: the results differ from the run's: {listed(changes)}"
        if changes
        else ("The results are the same as in the run.")
    )
