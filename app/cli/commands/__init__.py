"""A module for each command. Heavy libraries are imported only inside functions."""
