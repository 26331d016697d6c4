"""Synthetic landscapes, clouds and outliers, for samples and for tests with a known truth."""
