"""Further effects in a model that cannot absorb them."""

from collections.abc import Callable
from dataclasses import replace

from panelfrontier.design.design import Design
from panelfrontier.numerics.groups import Array, column_norms
from panelfrontier.numerics.least_squares import LeastSquares


def with_dummies(design: Design, effects: list[tuple[str, str]], transform: Callable[[Design, Array], Array]) -> Design:
    """Mark the dummies of each effect's term, and drop those that the others, or the firm effects, repeat."""
    recipe, terms = design.recipe, [term for _, term in effects]
    dummies = [name for product in recipe.plan if product.term in terms for name in product.names]
    places = [j for j, name in enumerate(recipe.names) if name in dummies or j == recipe.intercept]
    columns = design.regressors(places)
    redundant = {places[j] for j in LeastSquares(transform(design, columns), 1e3 * column_norms(columns)).redundant}
    design = replace(design, recipe=replace(recipe, dummied=[name for name, _ in effects], dummies=dummies))
    return design.select([j for j in range(len(recipe.names)) if j not in redundant])
