"""The class that users hold, and the ways to make one."""
