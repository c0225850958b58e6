"""Tolerance studies: how a design fares when its inputs scatter, and which design would hold."""
