"""A problem that a test holds still, or makes fail on every PC, while it runs."""

CAUSE = "OSError: the licence server is away"
SWITCHED = """
import os, pathlib, time, paretolab as pl

def switched(secret_width, y):
    switches = pathlib.Path(os.environ["SWITCHES"])
    while (switches / "hold").exists() and not (switches / "outage").exists():
        time.sleep(0.02)
    if (switches / "outage").exists():
        raise OSError("the licence server is away")
    if secret_width > WIDEST:
        raise ValueError("no mesh")
    time.sleep(0.01)
    return {"a": secret_width, "b": 1 - secret_width + y * y}

WIDEST = 1
variables = {"secret_width": pl.Real(0, 1), "y": pl.Real(-1, 1)}
problem = pl.Problem(switched, variables=variables, objectives=["a", "b"])
"""


class Switches:
    """PCs that are given its `environment` obey the files `hold` and `outage`."""

    def __init__(self, lab):
        self._lab = lab
        self.environment = {"SWITCHES": str(lab.folder)}
        self.hold = lab.folder / "hold"
        self.outage = lab.folder / "outage"

    def problem(self, name, widest=1):
        """Designs that are wider than `widest`, from 0 to 1, fail."""
        text = SWITCHED.replace("WIDEST = 1", f"WIDEST = {widest}")
        return self._lab.write(f"{name}/{name}.py", text)
