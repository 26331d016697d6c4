"""Re-export of the method interface, which keeps this released import path valid."""

from ..model.method import Method, Prediction

__all__ = ["Method", "Prediction"]
