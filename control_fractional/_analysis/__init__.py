"""What can be said of a system or a loop without simulating it."""
