"""The questions that follow a front: sweeps, tolerance studies and repeats."""
