"""Ways to look at a run: plots, the report, the dashboard and the status."""
