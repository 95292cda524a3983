"""Prove that P⁻¹ is summable, and bound it."""
