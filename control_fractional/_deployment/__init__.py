"""Controllers in the form that a target runs."""
