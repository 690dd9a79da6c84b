"""Elasticities, returns to scale and marginal effects."""
