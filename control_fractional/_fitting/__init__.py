"""From measured records to fractional systems."""
