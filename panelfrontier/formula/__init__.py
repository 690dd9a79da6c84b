"""Text to terms and restrictions. It never sees data."""
