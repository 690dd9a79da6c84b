"""Economic theory in the fit: equality constraints, homogeneity, constant returns to scale and monotonicity."""
