"""Trying the methods on the user's own data, and blending the best."""

from .method import Auto
from .selection import Effort

__all__ = ["Auto", "Effort"]
