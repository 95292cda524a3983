"""Predictive control, and the references that it generates."""
