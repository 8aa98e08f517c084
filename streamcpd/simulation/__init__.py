"""Simulated sensors with known changes, and the demo that is built on them."""

KINDS = ("level", "spread", "vibration", "steady", "cycling", "daily")
