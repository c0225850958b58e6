"""paretolab."""
