"""The fast path for messages that repeat but for their numbers and times."""
