"""Choosing a controller's numbers: gains on finite models, and the memory that they need."""
