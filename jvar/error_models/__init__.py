"""Error models, which turn residuals into weights and say what the covariance is now and later."""
