"""Samplers of standard distributions, with a fixed cost and in the log domain where values can underflow."""
