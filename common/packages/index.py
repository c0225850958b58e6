"""Where packages come from. uv does not read pip's settings, in which a lab names its mirror."""

import contextlib
import math
import os
from pathlib import Path

from paretolab.common.packages.pip_settings import pip_settings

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
    settings = {} if _UV_OWN & os.environ.keys() else pip_settings()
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
