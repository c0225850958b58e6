"""What the papers share: running experiments, and their tables and figures."""
