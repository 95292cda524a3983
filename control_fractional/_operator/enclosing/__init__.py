"""Enclose H = C A⁻¹ B + D on a patch of frequencies, as a polynomial with a proved remainder."""
