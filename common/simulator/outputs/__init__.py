"""Reads a program's results from its files."""
