"""Estimating the state."""
