"""Structural analysis: what shocks are, and what they do."""
