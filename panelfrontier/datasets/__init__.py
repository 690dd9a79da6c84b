"""Example panels. Nothing is downloaded."""

from panelfrontier.datasets.panels import rice_farms, wages

__all__ = ["rice_farms", "wages"]
