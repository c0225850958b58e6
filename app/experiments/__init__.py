"""Measurements of the search itself: `scaling`, and the papers' experiments."""
