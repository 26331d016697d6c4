"""Filling series of a table, such as stations or plots, from the series that move with them."""

from .method import EAST, NORTH, CorrelatedSeries

__all__ = ["EAST", "NORTH", "CorrelatedSeries"]
