"""Covariances, tests and the bootstrap, as functions."""
