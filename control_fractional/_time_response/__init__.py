"""Simulation, in one run or step by step."""
