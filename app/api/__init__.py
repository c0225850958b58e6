"""The functions that start a run from Python."""
