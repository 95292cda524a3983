"""Ordinary systems that stand in for a fractional one: truncations and compact fits."""
