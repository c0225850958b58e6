"""`auto` with a surrogate of the problem, which chooses what is worth evaluating."""
