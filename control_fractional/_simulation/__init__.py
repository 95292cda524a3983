"""Time responses of the true plant, in one batch or step by step."""
