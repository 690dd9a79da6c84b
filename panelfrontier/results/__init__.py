"""The classes that users hold. Each method is a docstring and a call downwards."""
