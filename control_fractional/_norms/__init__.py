"""The norms of a system."""
