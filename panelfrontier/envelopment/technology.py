"""The assumptions about the technology, and the direction in which efficiency is measured."""

from dataclasses import dataclass

import numpy as np

from panelfrontier.numerics.groups import Array

ORIENTATIONS = ("input", "output")
RETURNS = ("variable", "constant", "non-increasing", "non-decreasing")


@dataclass(frozen=True)
class Technology:
    """The options of a DEA model.

    Attributes
    ----------
    input_count
        The number of inputs, which are the first columns of the quantities.
    orientation
        Whether a score contracts the inputs or expands the outputs.
    returns
        The returns to scale.
    convex
        False for the free disposal hull (FDH).
    """

    input_count: int
    orientation: str = "input"
    returns: str = "variable"
    convex: bool = True

    @property
    def description(self) -> str:
        frontier = f"{self.returns} returns to scale" if self.convex else "free disposal hull"
        return f"{self.orientation} orientation, {frontier}"

    def is_input(self, variable_count: int) -> Array:
        """Flag the inputs among all the variables."""
        return np.arange(variable_count) < self.input_count

    def is_scaled(self, variable_count: int) -> Array:
        """Flag the variables that a score contracts or expands."""
        is_scaled: Array = self.is_input(variable_count) == (self.orientation == "input")
        return is_scaled

    def convergence_rate(self, variable_count: int) -> float:
        """Return the r for which the error of a score is of order N^-r, with N firms (Kneip, Simar and Wilson 2015)."""
        if not self.convex:
            return 1 / variable_count
        return 2 / variable_count if self.returns == "constant" else 2 / (variable_count + 1)
