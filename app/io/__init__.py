"""Designs into and out of tables."""
