"""The fixtures that every test can use."""

import contextlib

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("support")

from support.lab import Lab  # noqa: E402

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


@pytest.fixture(autouse=True)
def private_home(tmp_path_factory, monkeypatch):
    """Keep tokens and caches out of the real user's folders."""
    home = tmp_path_factory.mktemp("home")
    for kind in ("CONFIG", "CACHE", "STATE", "DATA"):
        monkeypatch.setenv(f"XDG_{kind}_HOME", str(home / kind.lower()))
    monkeypatch.setenv("MPLCONFIGDIR", str(tmp_path_factory.getbasetemp() / "matplotlib"))
    monkeypatch.delenv("PARETOLAB_TOKEN", raising=False)
    return home


@pytest.fixture
def lab(tmp_path):
    with contextlib.closing(Lab(tmp_path)) as lab:
        yield lab


def pytest_collection_modifyitems(items):
    for item in items:
        if "lab" in item.fixturenames or item.path.parent.name == "system":
            item.add_marker("slow")
