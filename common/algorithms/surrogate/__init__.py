"""`auto` with a model of the problem, which chooses what is worth evaluating."""
