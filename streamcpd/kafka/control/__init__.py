"""Mutes and resets: what an operator tells the workers of a group, through its control topic."""
