"""A run's life: it is opened or continued, executed on an engine, and summed up."""
