"""Firm effects to Efficiency, one file a method."""
