"""The inspector dock, which plots the series of a pixel or of fields."""
