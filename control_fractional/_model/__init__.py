"""What a fractional system is: its equations, its names, its finite models and its loops."""
