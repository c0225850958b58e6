"""Runs whose designs are given: sweeps, tolerance studies, `remeasure` and `evaluate`."""
