"""The operator P(q) = Σ M_i q^d_i (1 − q)^a_i or its twin in s, and a folder for each thing that is done to it."""
