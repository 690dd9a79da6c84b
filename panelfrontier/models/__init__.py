"""One file an estimator, and the results that tie the rest together."""
