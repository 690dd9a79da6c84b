"""Maximise a smooth function of well-scaled parameters. Nothing here knows about any model."""
