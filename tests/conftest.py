"""The fixtures that every test can use."""

import contextlib
import gc
import shutil
import subprocess
import sys

import pytest
from hypothesis import settings

from paretolab.view import write

pytest.register_assert_rewrite("support")

from support.lab import Lab  # noqa: E402
from support.network import Network  # noqa: E402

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
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # hundreds of processes start
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # its threads spin in each new process
    # Nothing may leave this machine. The tests in namespaces of their own lift the first.
    monkeypatch.setenv("PARETOLAB_NO_ANNOUNCE", "1")
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("UV_OFFLINE", "1")
    return home


@pytest.fixture(autouse=True, scope="module")
def only_own_module(request):
    """The other test files would count as the problem's code, and be read for every run."""
    others = {name for name in sys.modules if name.startswith("test_")} - {request.module.__name__}
    hidden = {name: sys.modules.pop(name) for name in others}
    yield
    sys.modules.update(hidden)


@pytest.fixture(autouse=True)
def has_plots(request, monkeypatch):
    """A run's report and picture take longer than most tests. The rest go without that extra."""
    if not (marked := bool(request.node.get_closest_marker("plots"))):
        monkeypatch.setattr(write, "installed", lambda package: False)
    return marked


@pytest.fixture
def lab(tmp_path, has_plots):
    with contextlib.closing(Lab(tmp_path, has_plots)) as lab:
        yield lab


@pytest.fixture
def network():
    if not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("network namespaces need iproute2 and nftables")
    try:
        network = Network()
    except subprocess.CalledProcessError as error:
        pytest.skip(f"cannot make network namespaces: {error.stderr.strip()}")
    with contextlib.closing(network):
        yield network


def pytest_collection_modifyitems(items):
    # The longest tests mostly wait, which costs least while others are left to run.
    items.sort(key=lambda item: item.path.name != "test_fault_tolerance.py")
    for item in items:
        if "lab" in item.fixturenames or item.path.parent.name == "system":
            item.add_marker("slow")
    gc.freeze()  # or each full collection goes through everything that the tests have imported
