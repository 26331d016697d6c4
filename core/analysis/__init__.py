"""Analyses of a repaired series: summaries, anomalies, phenology and trends, with the uncertainty due to filling."""
