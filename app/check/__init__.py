"""Trying a problem before a long run."""
