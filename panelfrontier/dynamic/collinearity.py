"""Reject the regressors of a dynamic model that are time-invariant or collinear."""

from panelfrontier.core.regression import factorise_full_rank
from panelfrontier.design.design import Design
from panelfrontier.errors import IdentificationError
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array, column_norms
from panelfrontier.numerics.least_squares import LeastSquares


def check_vary_within_firms(time_invariant: list[str]) -> None:
    """Raise an error if there are any ``time_invariant`` regressors."""
    if time_invariant:
        raise IdentificationError(
            f"A regressor that never changes within a firm cannot be told apart from the firm effects. Leave out "
            f"{listing(time_invariant)}. If you can assume no correlation with those effects, use dynamic='system' "
            "with exog_instruments='stacked' instead."
        )


def check_not_collinear(design: Design, x: Array) -> None:
    """Raise an error if the columns of ``x``, which are the regressors or their transformations, are collinear."""
    norms = column_norms(design.x)
    if not LeastSquares(x, norms).redundant:
        return
    # The later of two collinear columns is named, and that should be a term that the user can remove.
    spec = design.spec
    order = sorted(range(len(spec.names)), key=lambda j: not (j == spec.intercept or spec.names[j] in spec.dummy_names))
    factorise_full_rank(x[:, order], [spec.names[j] for j in order], norms[order])
