"""Densities, and the one search for a maximum."""
