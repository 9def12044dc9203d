"""A fit: its draws, their labels, and their store."""
