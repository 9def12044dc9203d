"""Backtests, and what follows from their scores: comparisons and pools."""
