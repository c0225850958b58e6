"""What the marks `root`, `browser` and `simulator` ask of a machine."""

import functools
import shutil
import subprocess


def browser_programs():
    """Chromium and its driver, each None if it is not installed."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    return chromium, shutil.which("chromedriver")


@functools.cache
def _can_make_namespaces():
    trial = ["unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "true"]
    has_tools = all(shutil.which(program) for program in ("unshare", "ip", "nft"))
    return has_tools and subprocess.run(trial, capture_output=True).returncode == 0


def missing_for(test):
    """What the test needs and this machine lacks."""
    marks = test.iter_markers("simulator")
    missing = [program for mark in marks for program in mark.args if not shutil.which(program)]
    if test.get_closest_marker("root") and not _can_make_namespaces():
        missing.append("root, with iproute2 and nftables")
    if test.get_closest_marker("browser") and not all(browser_programs()):
        missing.append("chromium and chromedriver")
    return missing
