"""Predicts an objective or a constraint from models of the values that it is folded from.

A worst case has kinks, and a root mean square is a cone, where the values behind them are smooth.
"""
