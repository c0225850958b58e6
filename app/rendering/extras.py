"""Finds the `plots` extra without importing it, which is slow."""

from importlib.util import find_spec
from pathlib import Path

from paretolab.common.errors import InputError


def installed(package: str) -> bool:
    """Whether the package could be imported."""
    return find_spec(package) is not None


def require(package: str, purpose: str) -> None:
    """Refuse the purpose if the package is missing, and say how to install it."""
    if not installed(package):
        raise InputError(
            f"{purpose} needs {package}, which is part of the plots extra. "
            'Install that from paretolab\'s source folder with: pip install ".[plots]"'
        )


def plotly_script() -> Path:
    """The path of the JavaScript library that comes with plotly."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"
