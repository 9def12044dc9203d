"""Backtests, scores and pools."""

__all__ = []
