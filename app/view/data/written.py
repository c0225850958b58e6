"""Says what became of the files that the function wrote."""

from collections.abc import Iterator

from paretolab.common import caps
from paretolab.common.util.text import listed
from paretolab.server.storage.written_files import WrittenFolder


def written_files(written: WrittenFolder) -> Iterator[str]:
    """Lines that say where the files are, and which were discarded."""
    if written.kept:
        yield f"The function wrote {listed(sorted(written.kept))}: see {written.folder}"
    yield from discarded_files(written)


def discarded_files(written: WrittenFolder) -> Iterator[str]:
    """A line that names the files which were not kept, and the remedy."""
    if written.left_out:
        limit = f"each slot's files are kept up to {caps.WRITTEN_BYTES // caps.MEGABYTE} MB"
        why = "the run has no folder"
        if written.folder:
            why = f"{limit} and {caps.WRITTEN_FILES} files"
        yield (
            f"Discarded, since {why}: {listed(sorted(written.left_out))}. To keep everything, "
            "write it in current_evaluation().folder, with keep_folders=True."
        )
