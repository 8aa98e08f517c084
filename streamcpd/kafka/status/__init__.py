"""What the workers know of each series, read from the state topic."""
