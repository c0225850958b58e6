"""Reads pip's settings as pip does, since an environment that uv made has no pip to ask."""

import configparser
import os
import sys
from pathlib import Path

import platformdirs

from paretolab.common.errors import InputError
from paretolab.common.util import platform

_SYNONYMS = {"default-timeout": "timeout", "pypi-url": "index-url"}


def pip_settings() -> dict[str, str]:
    """What `pip install` would go by here, under the names of its long options."""
    files = configparser.RawConfigParser()
    for path in _files():
        try:
            files.read(path, encoding="locale")
        except (configparser.Error, UnicodeError):
            raise InputError(f"pip's settings in {path} cannot be read. Mend that file.") from None
    given = [
        ("cert", os.environ.get(name, "")) for name in ("CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE")
    ]
    for section in filter(files.has_section, ("global", "install")):
        given += files.items(section)
    given += [(name[4:], value) for name, value in os.environ.items() if name.startswith("PIP_")]
    return {_key(name): value.strip() for name, value in given if value}


def _key(name: str) -> str:
    key = name.lower().replace("_", "-").removeprefix("--")
    return _SYNONYMS.get(key, key)


def _files() -> list[Path]:
    """A later one overrides those before it."""
    named = os.environ.get("PIP_CONFIG_FILE")
    if named == os.devnull:
        return []
    system, user = _folders()
    if named and Path(named).exists():
        user = []
    name = "pip.ini" if platform.WINDOWS else "pip.conf"
    files = [folder / name for folder in (*system, *user, Path(sys.prefix))]
    return [*files, Path(named)] if named else files


def _folders() -> tuple[list[Path], list[Path]]:
    """Those of the whole PC, and those of the user."""
    folders = platformdirs.PlatformDirs("pip", appauthor=False, roaming=True, multipath=True)
    system = [Path(each) for each in folders.site_config_dir.split(os.pathsep)]
    if platform.WINDOWS:
        return system, [Path.home() / "pip", folders.user_config_path]
    user = folders.user_config_path
    if not user.is_dir() and "XDG_CONFIG_HOME" not in os.environ:  # as on macOS
        user = Path.home() / ".config/pip"
    return [*system, Path("/etc")], [Path.home() / ".pip", user]
