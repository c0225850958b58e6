"""`run.db`."""
