"""Solve P ξ = f. Signals are (time, channels, runs), where the runs are independent of each other."""
