"""Readers of the files in which time series are published. Nothing here uses JAX."""
