"""From PROBLEM to a bundle of files."""
