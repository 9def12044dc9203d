"""Models of the variances of independent shocks."""
