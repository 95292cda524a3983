"""Transfer functions in s as people write them: read from text, and written back."""
