"""The fixtures that every test can use."""

import contextlib
import gc
import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before numpy starts threads that spin
pytest.register_assert_rewrite("support")

from support import fork_server, needs  # noqa: E402
from support.lab import Lab  # noqa: E402
from support.network import Network  # noqa: E402

from paretolab.common.algorithms.surrogate.predictor import Surrogate  # noqa: E402
from paretolab.common.util import platform  # noqa: E402
from paretolab.common.util.platform import start_apart  # noqa: E402
from paretolab.rendering import extras  # noqa: E402
from paretolab.view import write  # noqa: E402

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


def pytest_addoption(parser):
    parser.addoption("--fresh", action="store_true", help="start every process anew, fork none")
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")


def pytest_configure(config):
    """Slots yield to other sessions, so the tests that only compute would starve the others.

    The tests' session therefore weighs as little as a client's slots do, while they run.
    """
    if platform.has_session_weights() and not hasattr(config, "workerinput"):
        setting = Path("/proc/self/autogroup")
        before = setting.read_text().rpartition(" ")[2]

        def restore():
            with contextlib.suppress(OSError):
                setting.write_text(before)

        config.add_cleanup(restore)
        platform.lower_session(os.getpid())


def is_marked(node, *names):
    return any(node.get_closest_marker(name) for name in names)


def move_home(patch, home):
    for kind in ("CONFIG", "CACHE", "STATE", "DATA"):
        patch.setenv(f"XDG_{kind}_HOME", str(home / kind.lower()))


@pytest.fixture(autouse=True, scope="session")
def private_environment(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        move_home(patch, tmp_path_factory.mktemp("home"))
        patch.setenv("MPLCONFIGDIR", str(tmp_path_factory.mktemp("matplotlib")))
        patch.delenv("PARETOLAB_TOKEN", raising=False)
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # hundreds of processes start
        # Nothing may leave this machine. The tests in namespaces of their own lift the first.
        patch.setenv("PARETOLAB_NO_ANNOUNCE", "1")
        patch.setenv("PIP_NO_INDEX", "1")
        patch.setenv("UV_OFFLINE", "1")
        # No test may install a service here, and --at-boot writes nothing if systemctl fails.
        programs = tmp_path_factory.mktemp("programs")
        (programs / "systemctl").write_text("#!/bin/sh\nexit 1\n")
        (programs / "systemctl").chmod(0o755)
        patch.setenv("PATH", str(programs), prepend=os.pathsep)
        yield


@pytest.fixture(autouse=True)
def private_home(tmp_path_factory, monkeypatch):
    """Keep tokens and caches out of the real user's folders, and the other tests'."""
    home = tmp_path_factory.mktemp("home")
    move_home(monkeypatch, home)
    return home


@pytest.fixture(autouse=True)
def untraced_processes(request, monkeypatch):
    if is_marked(request.node, "untraced"):
        monkeypatch.delenv("MEASURED_CHECKOUT", raising=False)


@pytest.fixture(autouse=True, scope="module")
def only_own_module(request):
    """The other test files would count as the problem's code, and be read for every run."""
    others = {name for name in sys.modules if name.startswith("test_")} - {request.module.__name__}
    hidden = {name: sys.modules.pop(name) for name in others}
    yield
    sys.modules.update(hidden)


@pytest.fixture(scope="session")
def shared_fork_server(request, private_environment):
    if request.config.getoption("fresh") or not fork_server.is_possible():
        yield None
        return
    with contextlib.closing(fork_server.ForkServer()) as server:
        yield server


def follow_marks(node, patch, server):
    """Returns whether runs have plots, and the fork server, or None if processes start anew."""
    # A run's report and picture take longer than most tests. The rest go without that extra.
    has_plots = is_marked(node, "plots", "defaults")
    patch.setattr(write, "installed", extras.installed if has_plots else lambda package: False)
    if is_marked(node, "fresh", "defaults"):
        server = None
    patch.setattr(platform, "start_apart", server.start_apart if server else start_apart)
    return has_plots, server


@pytest.fixture(autouse=True, scope="module")
def marks_of_module(request, shared_fork_server):
    """They hold for the fixtures that its tests share."""
    with pytest.MonkeyPatch.context() as patch:
        follow_marks(request.node, patch, shared_fork_server)
        yield


@pytest.fixture(autouse=True)
def marks_of_test(request, monkeypatch, shared_fork_server):
    return follow_marks(request.node, monkeypatch, shared_fork_server)


@pytest.fixture
def lab(tmp_path, marks_of_test):
    with contextlib.closing(Lab(tmp_path, *marks_of_test)) as lab:
        yield lab


@pytest.fixture
def unfitted(monkeypatch):
    """The surrogate's rounds and orders without its fits, for tests that only count them."""
    monkeypatch.setattr(Surrogate, "fit", lambda *arguments: None)


@pytest.fixture(scope="module")
def page():
    from support.browser import chromium  # only these tests need Selenium

    with chromium() as page:
        yield page


@pytest.fixture
def network():
    with contextlib.closing(Network()) as network:
        yield network


def mix(items):
    """Spread the tests of labs, which mostly wait, among the others, and have them end sooner."""
    labs = [item for item in items if "lab" in item.fixturenames]
    labs.sort(key=lambda item: not is_marked(item, "defaults"))
    others = [item for item in items if "lab" not in item.fixturenames]
    places = {item: 0.7 * number / len(labs) for number, item in enumerate(labs)}
    places |= {item: number / len(others) for number, item in enumerate(others)}
    items.sort(key=places.get)


@pytest.hookimpl(tryfirst=True)  # before -m selects by the marks
def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.path.parent.name == "acceptance":
            item.add_marker("acceptance")
        if "network" in item.fixturenames:
            item.add_marker("root")
        if hasattr(item.obj, "hypothesis"):  # which first reads all the source, in each process
            item.add_marker(pytest.mark.xdist_group("hypothesis"))
    if hasattr(config, "workerinput"):
        mix(items)
    gc.freeze()  # or each full collection goes through everything that the tests have imported


def pytest_runtest_setup(item):
    if missing := needs.missing_for(item):
        pytest.skip(f"needs {', '.join(missing)}")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    if not is_marked(item, "untraced"):
        return (yield)
    tracer = sys.gettrace()
    sys.settrace(None)
    try:
        return (yield)
    finally:
        sys.settrace(tracer)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("no_skips"):
        report.outcome, report.longrepr = "failed", f"With --no-skips: {report.longrepr[2]}"
    return report
