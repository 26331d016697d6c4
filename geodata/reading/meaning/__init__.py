"""What stored numbers mean: their scale, quantity, sensor and period."""
