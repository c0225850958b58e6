"""Reads users' tables: of candidates, of initial designs and of results."""
