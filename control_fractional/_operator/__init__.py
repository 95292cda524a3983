"""The operator P(q) = Σ M_i q^d_i (1 − q)^a_i, and a folder for each thing that is done to it."""
