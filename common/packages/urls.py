"""What the URL of a requirement `name @ url` stands for."""

import json
import re
from importlib.metadata import Distribution
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote, urlsplit

# A file's hash, or a commit's.
_FIXED = re.compile(r"[#&]sha256=|@[0-9a-f]{40}(#|$)")


def of_path(path: PurePath) -> str:
    """A relative path gives a relative URL, which holds for each PC's copy of the problem."""
    return path.as_uri() if path.is_absolute() else f"file:{quote(path.as_posix())}"


def with_path(url: str, path: PurePath) -> str:
    """The URL of the same file at another path. Its fragment may hold a hash, and so stays."""
    _, mark, fragment = url.partition("#")
    return of_path(path) + mark + fragment


def is_relative(url: str) -> bool:
    """Whether it names a file by its path from the problem's folder."""
    path = local_path(url, Path())
    return path is not None and not path.anchor


def local_path(url: str | None, home: Path) -> Path | None:
    """The file or folder on this PC that the URL names, if any. A relative one starts at `home`."""
    if not url or (parts := urlsplit(url)).scheme not in ("", "file"):
        return None
    from urllib.request import url2pathname  # slow to import

    if parts.netloc in ("", "localhost"):
        return home / url2pathname(parts.path)
    return Path(f"//{parts.netloc}{url2pathname(parts.path)}")


def can_change(url: str | None) -> bool:
    """Whether it leads to something remote that may be different tomorrow, as a branch may."""
    return bool(url and not local_path(url, Path()) and not _FIXED.search(url))


def origin_of(package: Distribution) -> dict[str, Any]:
    """What its installer recorded if it came from a URL (PEP 610)."""
    try:
        origin = json.loads(package.read_text("direct_url.json") or "{}")
    except ValueError:
        return {}
    return origin if isinstance(origin, dict) else {}


def came_from(package: Distribution, url: str) -> bool:
    """Whether the package was installed from this remote URL."""
    origin = origin_of(package)
    place = origin.get("url", "")
    if vcs := origin.get("vcs_info"):
        place = f"{vcs.get('vcs')}+{place}"
        asked = f"{place}@{vcs['requested_revision']}" if "requested_revision" in vcs else place
        spellings = [asked, f"{place}@{vcs.get('commit_id')}"]
    else:
        digest = origin.get("archive_info", {}).get("hashes", {}).get("sha256")
        spellings = [place, f"{place}#sha256={digest}"]
    if "subdirectory" in origin:
        spellings = [f"{each}#subdirectory={origin['subdirectory']}" for each in spellings]
    return url in spellings
