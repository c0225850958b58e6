"""A copy of paretolab that calls itself another version."""

import io
import zipfile

from paretolab.common import VERSION
from paretolab.common.protocol.release import own_release


def other_version(folder, version, requires=()):
    """The environment in which a command is of that version."""
    place = folder / f"paretolab-{version}"
    zipfile.ZipFile(io.BytesIO(own_release().content)).extractall(place)
    facts = (place / f"paretolab-{VERSION}.dist-info").rename(
        place / f"paretolab-{version}.dist-info"
    )
    for path in (place / "paretolab/common/__init__.py", facts / "METADATA"):
        path.write_text(
            path.read_text(encoding="utf-8").replace(VERSION, version), encoding="utf-8"
        )
    with (facts / "METADATA").open("a", encoding="utf-8") as metadata:
        metadata.writelines(f"Requires-Dist: {each}\n" for each in requires)
    return {"PYTHONPATH": str(place)}
