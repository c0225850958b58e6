"""A lab from its users' side, and the process in which it has each run."""
