"""Arrays, checks on input and progress: what every layer needs. Nothing here knows python-control."""
