"""Arrays in, arrays out: group means, absorbing, least squares, smoothers, covariances."""
