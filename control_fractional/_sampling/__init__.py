"""From continuous time to discrete time."""
