"""Stability for a whole box of models."""
