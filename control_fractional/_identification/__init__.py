"""Fitting models to measured records."""
