"""Frequency responses, Nyquist curves and margins."""
