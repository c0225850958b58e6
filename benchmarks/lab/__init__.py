"""A lab in simulated time, for paretolab and its peers."""
