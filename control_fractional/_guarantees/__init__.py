"""What is proved: stability and certificates."""
