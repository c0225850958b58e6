"""Where packages come from. uv does not read pip's settings, in which a lab names its mirror."""

import ast
import contextlib
import os
import subprocess

from paretolab.common.util import platform

_UV_NAMES = {
    "index-url": ("UV_DEFAULT_INDEX", " "),
    "extra-index-url": ("UV_INDEX", " "),
    "find-links": ("UV_FIND_LINKS", ","),
    "cert": ("SSL_CERT_FILE", " "),
}
_UV_OWN = {"UV_DEFAULT_INDEX", "UV_INDEX", "UV_INDEX_URL", "UV_FIND_LINKS", "UV_CONFIG_FILE"}


def as_pip_has_it() -> tuple[list[str], dict[str, str]]:
    """uv's options, and its environment variables, since an address may hold a password."""
    settings = {} if _UV_OWN & os.environ.keys() else _pip_settings()
    variables = {
        name: separator.join(settings[key].split())
        for key, (name, separator) in _UV_NAMES.items()
        if settings.get(key)
    }
    if "UV_INDEX" in variables:  # pip looks in every index for a version that fits
        variables["UV_INDEX_STRATEGY"] = os.environ.get("UV_INDEX_STRATEGY", "unsafe-first-match")
    no_index = os.environ.get("UV_NO_INDEX") or settings.get("no-index", "")
    return ["--no-index"] if no_index.lower() in ("1", "true", "yes", "on") else [], variables


def _pip_settings() -> dict[str, str]:
    command = [*platform.python_module("pip"), "config", "list"]
    listed = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).stdout
    settings = {}
    for line in sorted(listed.decode(errors="replace").splitlines()):
        name, _, value = line.partition("=")
        section, _, key = name.partition(".")
        if section in ("global", "install"):
            with contextlib.suppress(ValueError, SyntaxError):
                settings[key] = ast.literal_eval(value)
    named = {name: value for name, value in os.environ.items() if name.startswith("PIP_")}
    return settings | {name[4:].lower().replace("_", "-"): named[name] for name in named}
