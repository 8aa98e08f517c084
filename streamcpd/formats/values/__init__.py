"""Numbers, units and times."""
