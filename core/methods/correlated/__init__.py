"""Filling the series of a table, such as stations or plots, by regression on correlated series."""

from .method import EAST, NORTH, CorrelatedSeries

__all__ = ["EAST", "NORTH", "CorrelatedSeries"]
