"""The options of a proxy estimator, and the terms of its production function."""

from dataclasses import dataclass, field

import numpy as np

from panelfrontier.arguments.checks import check_choice, check_switches, is_whole_number
from panelfrontier.errors import PanelFrontierError
from panelfrontier.numerics.groups import Array

METHOD_NAMES = {"acf": "Ackerberg-Caves-Frazer", "op": "Olley-Pakes", "lp": "Levinsohn-Petrin"}
# The keys of the design's blocks that hold the proxies and, with exit=True, whether the firm survives the period.
PROXY = "proxy"
SURVIVAL = "survival"


@dataclass(frozen=True)
class ProxyOptions:
    """The options of ``ProductionFunction``, and whether its formula has ``period_effects``."""

    method: str
    exit: bool
    degree: int
    markov_degree: int
    period_effects: bool = False

    @property
    def is_acf(self) -> bool:
        return self.method == "acf"

    def check(self) -> None:
        check_choice("method", self.method, METHOD_NAMES)
        check_switches(exit=self.exit)
        for name, degree in {"degree": self.degree, "markov_degree": self.markov_degree}.items():
            if not is_whole_number(degree, minimum=1):
                raise PanelFrontierError(f"{name} must be a whole number, 1 or more, such as 3; got {degree!r}.")
        if self.exit and self.is_acf:
            raise PanelFrontierError(
                "exit=True is not available with method='acf', which is the default. Pass method='op' or method='lp', "
                "or leave it out."
            )


@dataclass(frozen=True)
class InputTerms:
    """How each column of the design matrix is built from the inputs, which are its first columns.

    Attributes
    ----------
    is_state
        For each input, whether it is a state variable. The others are free.
    products
        For each further column of a translog, the two inputs that it multiplies. A square is also halved.
    factors_of_production
        By position, the name that ``elasticities(terms=...)`` takes for each input. Controls, such as a dummy or an
        age, are left out.
    """

    is_state: list[bool]
    products: list[tuple[int, int]]
    factors_of_production: dict[int, str] = field(default_factory=dict)

    @property
    def input_count(self) -> int:
        return len(self.is_state)

    @property
    def controls(self) -> list[int]:
        """The positions of the terms that are not factors of production."""
        return [j for j in range(self.input_count) if j not in self.factors_of_production]

    @property
    def free_factors(self) -> list[int]:
        """The positions of the free inputs that are not controls."""
        return [j for j in self.factors_of_production if not self.is_state[j]]

    def are_positive(self, mean_elasticities: Array) -> Array:
        """Flag the rows in which every factor of production has a positive elasticity. A control may have any sign."""
        return np.asarray((mean_elasticities[:, list(self.factors_of_production)] > 0).all(axis=1))

    @property
    def has_only_states(self) -> Array:
        """Flag the columns in which no free input appears."""
        return np.array([*self.is_state, *(self.is_state[i] and self.is_state[j] for i, j in self.products)])

    def evaluate(self, inputs: Array) -> Array:
        """Compute all the columns from these values of the inputs."""
        if not self.products:
            return inputs
        products = [inputs[:, i] * inputs[:, j] / (2 if i == j else 1) for i, j in self.products]
        return np.array([*inputs.T, *products]).T

    def uncentring(self, means: Array) -> Array:
        """Return the matrix that turns the coefficients of the centred terms into those of the formula's terms."""
        matrix = np.eye(self.input_count + len(self.products))
        for column, (i, j) in enumerate(self.products, self.input_count):
            matrix[i, column] = -means[j]
            matrix[j, column] = -means[i]
        return matrix
