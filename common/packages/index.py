"""Where packages come from. uv does not read pip's settings, in which a lab names its mirror."""

import configparser
import contextlib
import math
import os
import sys
from pathlib import Path

import platformdirs

from paretolab.common.errors import InputError
from paretolab.common.util import platform

_SYNONYMS = {"default-timeout": "timeout", "pypi-url": "index-url"}
# Where pip takes a list, uv's variable has its own separator.
_LISTS = {
    "extra-index-url": ("UV_INDEX", " "),
    "find-links": ("UV_FIND_LINKS", ","),
    "trusted-host": ("UV_INSECURE_HOST", " "),
    "constraint": ("UV_CONSTRAINT", " "),
}
_VALUES = {
    "UV_DEFAULT_INDEX": "index-url",
    "SSL_CERT_FILE": "cert",
    "SSL_CLIENT_CERT": "client-cert",
    "HTTP_PROXY": "proxy",
    "HTTPS_PROXY": "proxy",
    "UV_HTTP_RETRIES": "retries",
}
_PLACES = {"index-url", "extra-index-url", "find-links", "constraint", "cert", "client-cert"}
_UV_OWN = {"UV_DEFAULT_INDEX", "UV_INDEX", "UV_INDEX_URL", "UV_FIND_LINKS", "UV_CONFIG_FILE"}


def as_pip_has_it() -> tuple[list[str], dict[str, str]]:
    """uv's options, and its environment variables, since an address may hold a password."""
    settings = {} if _UV_OWN & os.environ.keys() else _pip_settings()
    options = []
    if _is_on(os.environ.get("UV_NO_INDEX") or settings.get("no-index", "")):
        options.append("--no-index")
    for key in ("no-binary", "only-binary"):
        options += [f"--{key}={each}" for each in settings.get(key, "").replace(",", " ").split()]
    variables = {
        name: value
        for name, value in _variables(settings).items()
        if value and not (name.startswith("UV_") and name in os.environ)
    }
    return options, variables


def with_system_certificates(variables: dict[str, str]) -> dict[str, str]:
    """uv's variables for trusting the system's store, in place of its own or of pip's `cert`."""
    others = {name: value for name, value in variables.items() if name != "SSL_CERT_FILE"}
    return others | {"UV_SYSTEM_CERTS": "1", "UV_NATIVE_TLS": "1"}  # its new name, and its old


def _variables(settings: dict[str, str]) -> dict[str, str]:
    variables = {name: _value(key, settings.get(key, "")) for name, key in _VALUES.items()}
    for key, (name, separator) in _LISTS.items():
        values = (_value(key, each) for each in settings.get(key, "").split())
        variables[name] = separator.join(filter(None, values))
    if variables["UV_INDEX"]:  # pip looks in every index for a version that fits
        variables["UV_INDEX_STRATEGY"] = "unsafe-first-match"
    if _is_on(settings.get("pre", "")):
        variables["UV_PRERELEASE"] = "allow"
    if settings.get("keyring-provider") == "subprocess":  # the only one that uv has
        variables["UV_KEYRING_PROVIDER"] = "subprocess"
    with contextlib.suppress(ValueError, OverflowError):
        variables["UV_HTTP_TIMEOUT"] = str(math.ceil(float(settings.get("timeout", ""))))
    return variables


def _value(key: str, text: str) -> str:
    """A path is made absolute, since uv runs in another folder."""
    if not text or key not in _PLACES or "://" in text or text.startswith("file:"):
        return text
    path = Path(os.path.expanduser(text)).absolute()  # noqa: PTH111  (Path's raises for ~nobody)
    if key == "find-links" and not path.exists():  # pip passes over it, and uv would fail
        return ""
    return str(path)


def _is_on(text: str) -> bool:
    return text.lower() in ("1", "true", "t", "yes", "y", "on")


def _pip_settings() -> dict[str, str]:
    """What `pip install` would go by here, under the names of its long options.

    They are read from pip's files, since an environment that uv made has no pip to ask.
    """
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
