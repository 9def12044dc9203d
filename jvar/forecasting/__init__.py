"""Forecasts and their scores."""

__all__ = []
