"""Stochastic frontiers by maximum likelihood."""
