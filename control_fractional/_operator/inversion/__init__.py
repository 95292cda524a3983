"""Solve P(s) ξ = f in continuous time, by inverting the Laplace transform."""
