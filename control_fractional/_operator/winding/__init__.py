"""Count and locate the zeros of det P."""
