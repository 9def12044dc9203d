"""What newer data do to a fit, and to its forecasts."""
