"""Reading the alarm topic."""
