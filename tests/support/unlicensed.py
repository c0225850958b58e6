"""A problem whose first evaluation fails, and whose others never end. So no verdict can come."""

CAUSE = "RuntimeError: no licence"
UNLICENSED = """
import os, time, paretolab as pl

def unlicensed(x):
    if seconds := os.environ.get("LICENSED_SECONDS"):
        time.sleep(float(seconds))
        return {"a": x, "b": -x}
    if pl.current_evaluation().id == 0:
        raise RuntimeError("no licence")
    time.sleep(999)

problem = pl.Problem(unlicensed, variables={"x": pl.Real(0, 1)}, objectives=["a", "b"])
"""
# It has passed as soon as any work has gone out.
NO_TIME = ("--max-time", 0.001)


def interrupt_after_failure(program):
    """Returns the run's output."""
    program.wait_for(f"(not yet blamed on either): {CAUSE}")
    program.terminate()
    return program.finish(130)
