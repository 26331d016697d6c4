"""Atomic writing of outputs: series, tables and their lineage."""
