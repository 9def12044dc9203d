"""Pictures of a fit and its analyses. Each function returns a Matplotlib figure."""

__all__ = []
