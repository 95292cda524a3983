"""Controllers and estimators for the true plant."""
