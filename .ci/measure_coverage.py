"""Measures branch coverage in each Python process, from the moment that it imports paretolab.

`.ci/run` has its environment import this at start-up. coverage.py's own way would also slow
down the thousands of stand-ins for simulators that the tests start.
"""

import os
import sys
from importlib.machinery import PathFinder, SourceFileLoader


class StartWithParetolab:
    """An import finder that finds nothing."""

    def __init__(self, checkout, data):
        self.checkout, self.data, self.has_started = checkout, data, False

    def find_spec(self, name, path=None, target=None):
        if name == "paretolab" and not self.has_started:
            self.has_started = True
            self.start()

    def start(self):
        import coverage

        measurement = coverage.Coverage(
            data_file=self.data,
            data_suffix=True,
            auto_data=True,
            branch=True,
            config_file=False,
            include=[f"{self.checkout}/{part}/*" for part in ("app", "client", "common", "server")],
        )
        measurement.set_option("run:sigterm", True)  # with which the tests end what is left
        measurement.set_option("run:disable_warnings", ["no-data-collected"])
        measurement.start()
        sys.meta_path.insert(sys.meta_path.index(PathFinder), UntracedLibraries(sys.gettrace()))


class UntracedLibraries:
    """An import finder that pauses the tracer while a library is imported, which it slows most."""

    def __init__(self, tracer):
        self.tracer_type = type(tracer)  # paretolab has a tracer too
        folders = (os.__file__, __file__)
        self.folders = tuple(os.path.dirname(each) + os.sep for each in folders)  # noqa: PTH120

    def find_spec(self, name, path=None, target=None):
        if not isinstance(sys.gettrace(), self.tracer_type):
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec and type(spec.loader) is SourceFileLoader and spec.origin.startswith(self.folders):
            spec.loader.exec_module = self.execute
        return spec

    def execute(self, module):
        del module.__loader__.exec_module
        tracer = sys.gettrace()
        sys.settrace(None)
        try:
            module.__loader__.exec_module(module)
        finally:
            sys.settrace(tracer)


if checkout := os.environ.get("MEASURED_CHECKOUT"):
    sys.meta_path.insert(0, StartWithParetolab(checkout, os.environ["COVERAGE_FILE"]))
