"""What a system is: its equations, their names, its transfer function, and loops with a controller."""
