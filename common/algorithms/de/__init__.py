"""The differential evolution of the papers."""
