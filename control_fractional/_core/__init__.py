"""The operator P(q) = Σ M_i q^d_i (1 − q)^a_i and what can be done with it.

Nothing here knows python-control. Signals are arrays of shape
(time, channels, runs), where the runs are independent of each other.
"""
