"""Alarms that begin together, as one incident. Nothing here does I/O or reads a clock."""
