"""Measures branch coverage in each Python process, from the moment that it imports paretolab.

`.ci/run` has its environment import this at start-up. coverage.py's own way would also slow
down the thousands of stand-ins for simulators that the tests start.
"""

import os
import sys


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


if checkout := os.environ.get("MEASURED_CHECKOUT"):
    sys.meta_path.insert(0, StartWithParetolab(checkout, os.environ["COVERAGE_FILE"]))
