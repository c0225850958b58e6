"""Experiments that run the optimiser many times: the papers and the scaling study."""
