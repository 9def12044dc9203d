"""Impulse responses, decompositions and connectedness."""

__all__ = []
