"""The inputs behind the logs of a formula, and their names."""

import ast
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.design.matrix import plan_factors
from panelfrontier.design.output import power_reader, powers_by_trial, read_output
from panelfrontier.design.powers import PER_NATURAL_LOG, Powers, Quantity, added_logs, function_of, parse
from panelfrontier.errors import PanelFrontierError, check_choice, listing
from panelfrontier.formula.python_text import syntax_tree
from panelfrontier.numerics.least_squares import LeastSquares
from panelfrontier.production.derivatives import Direction


@dataclass(frozen=True)
class Selection:
    """The direction of each input by its label. Two labels of one input share one Direction."""

    directions: dict[str, Direction]
    cautions: list[str]


def _squeezed(name: object) -> str:
    return re.sub(r"Q\('([^']*)'\)", r"\1", str(name)).replace(" ", "").replace("`", "").replace("^", "**")


def _log_call(name: str) -> ast.AST | None:
    tree = parse(name)
    return tree and next((node for node in ast.walk(tree) if function_of(node) in PER_NATURAL_LOG), None)


def _overlap(one: Quantity, other: Quantity) -> bool:
    return one != other and one.shift == other.shift and bool(one.columns & other.columns)


def linear_trends(design: Design) -> set[str]:
    """The columns that count time, as the year does."""
    if design.timeline is None:
        return set()
    periods, found = design.timeline.labels.groups, set[str]()
    line = LeastSquares(np.vander(design.timeline.periods, 2))
    for need, column in design.formula_columns.items():
        if isinstance(column, np.ndarray) and column.dtype.kind in "fiu" and np.ptp(own := column[periods.first_rows]):
            even = periods.size > 2 and np.abs(line.residuals(own)).max() < 1e-6 * np.ptp(own)
            found |= (
                {need.column}
                if need.column == design.recipe.time or (even and (periods.expand(own) == column).all())
                else set()
            )
    return found


class Technology:
    """Each log term is a sum of logs of quantities. An input is a quantity that is more than a divisor."""

    def __init__(self, design: Design) -> None:
        recipe, self.trends = design.recipe, linear_trends(design)
        self._recipe, self.output = recipe, read_output(recipe)
        factors = [*plan_factors(recipe.plan), *recipe.smooth] if recipe.formula else []
        expressions = [recipe.scope.expression(factor) for factor in factors]
        names = [name for expression in expressions for name in expression.log_inputs]
        added = {log for factor in factors for log in added_logs(syntax_tree(factor.code))}
        if recipe.formula is None:
            names = [name for name in recipe.names if re.fullmatch(r"(np\.)?log(10|2|1p)?\([^:]*\)", name)]
        numeric = {need.column for expression in expressions for need in expression.needs if need.mode != "label"}
        self._outside = {column for expression in expressions for column in expression.outside_logs}
        self._plain_columns = sorted(numeric & (self._outside | self.trends))
        self._disguised = [
            factor.name
            for factor, expression in zip(factors, expressions, strict=True)
            if not (expression.is_column or expression.log_inputs)
            if "arcsinh" in factor.code or powers_by_trial(recipe, factor)
        ]
        in_changes, in_levels = set[str](), set[str]()
        for factor, expression in zip(factors, expressions, strict=True):
            (in_changes if "diff(" in factor.code else in_levels).update(*expression.log_inputs.values())
        self._partly_differenced = in_changes & in_levels
        self._terms = {name: self._powers(name) for name in dict.fromkeys(names)}
        self._calls = {name: call for name in self._terms if (call := _log_call(name))}
        subtracted = {name for name, call in self._calls.items() if factors and ast.unparse(call) not in added}
        self._numerators = {
            name: [quantity for quantity, power in powers.items() if (power > 0) != (name in subtracted)]
            for name, powers in self._terms.items()
        }
        # Terms in the output itself: its lags, or the output mix of a distance function.
        own = [(q.text, q.columns) for q in self.output.quantities if len(self.output.quantities) == 1]
        self._of_output = [name for name, powers in self._terms.items() if any(q[:2] in own for q in powers)]
        self._of_time = [
            name for name, powers in self._terms.items() if all(q.columns and q.columns <= self.trends for q in powers)
        ]
        self._inputs = list(dict.fromkeys(q for name in self._free_terms for q in self._numerators[name]))
        seen = [*(q for name in self._free_terms for q in self._terms[name]), *self.output.divisors]
        self._divisors = [q for q in dict.fromkeys(seen) if q not in self._inputs and not q.logged and q[:2] not in own]
        self._directions = {quantity: self._along(quantity) for quantity in [*self._inputs, *self._divisors]}

    @property
    def _free_terms(self) -> list[str]:
        return [name for name in self._terms if name not in (*self._of_output, *self._of_time)]

    @property
    def unit(self) -> float:
        """How far the left side moves with the output's log. One in logs already shares the base of the inputs."""
        bases = {PER_NATURAL_LOG[function_of(call)] for call in self._calls.values()}
        return bases.pop() if self.output.form == "plain" and len(bases) == 1 else self.output.unit

    def _powers(self, name: str) -> Powers:
        tree = parse(name)
        return (tree and power_reader(self._recipe).of_logs(tree)) or {Quantity(name, frozenset()): 1.0}

    def _along(self, quantity: Quantity) -> Direction:
        moves = {name: self._terms[name][quantity] for name in self._free_terms if quantity in self._terms[name]}
        return Direction(moves, self.output.divisors.get(quantity, 0.0))

    def _alone(self, name: str) -> Direction:
        """Move one log term, or one regressor that is in logs already, and nothing else on the right."""
        if name in self._calls:
            return Direction({name: PER_NATURAL_LOG[function_of(self._calls[name])]})
        if name in self.trends:
            return Direction({name: 1.0})
        left = self.output.divisors.get(Quantity(name, frozenset([name]), logged=True), 0.0)
        return Direction({name: self.unit}, left * self.unit)

    def _by_term(self) -> dict[str, Direction]:
        """What each log term stands for: its numerator, or where that is not one input, the term as a whole."""
        found = {}
        for name, above in self._numerators.items():
            # A product stands for the factor that no other term has, as the feed in log(feed * cows) + log(cows).
            own = above if len(above) == 1 else [q for q in above if len(self._along(q).terms) == 1]
            own = own if above else [q for q, power in self._terms[name].items() if power > 0]
            found[name] = self._directions[own[0]] if len(own) == 1 and name in self._free_terms else self._alone(name)
        return found

    def select(self, terms: Sequence[str] | None, *, summed: bool) -> Selection:
        """Find the inputs that ``terms`` names, or all. If they are to be ``summed``, each comes once."""
        directions = self._every_input(summed) if terms is None else self._named(terms)
        if summed and (clocks := [name for name in directions if name in (*self.trends, *self._of_time)]):
            raise PanelFrontierError(f"{listing(clocks)} counts time, and is no input. Leave it out of terms=.")
        if summed:
            labels = {direction: label for label, direction in reversed(directions.items())}
            directions = {label: direction for label, direction in directions.items() if labels[direction] == label}
        cautions = self._ambiguities() if terms is None else self._left_behind(directions) if summed else []
        return Selection(directions, [*cautions, *self._doubts(directions.values())])

    def inputs(self) -> dict[str, Direction]:
        """Every input that a log names, if there is any."""
        return self._every_input(True) if self._free_terms else {}

    def _every_input(self, summed: bool) -> dict[str, Direction]:
        by_term, found = self._by_term(), dict[str, Direction]()
        # An input takes the label of its simplest term.
        labels = {by_term[name]: name for name in sorted(by_term, key=lambda name: len(self._terms[name]))[::-1]}
        for name, above in self._numerators.items():
            if name in (*self._of_output, *self._of_time):
                found |= {} if summed else {name: by_term[name]}
            elif len(above) > 1 and all(len(self._directions[q].terms) == 1 for q in above):
                found[name] = self._alone(name)
            else:
                found |= {labels.get(self._directions[q], f"log({q.name})"): self._directions[q] for q in above}
        if not found:
            raise PanelFrontierError(
                "The formula has no log(...) input. If the columns are in logs already, name them: terms=['lk', 'll']."
            )
        return found

    def _named(self, terms: Sequence[str]) -> dict[str, Direction]:
        known = self._by_term()
        for quantity, direction in self._directions.items():
            known = {quantity.name: direction, f"log({quantity.name})": direction} | known
        plain = [*(self._recipe.names[j] for j in self._recipe.slopes), *self._plain_columns]
        known = {name: self._alone(name) for name in plain} | known
        spellings = {_squeezed(name): name for name in known}
        if not (asked := [terms] if isinstance(terms, str) else list(terms)):
            raise PanelFrontierError("terms= is empty. Name the inputs, or leave it out.")
        names = [n if n in known else spellings.get(_squeezed(n)) or check_choice("terms", n, known) for n in asked]
        return {name: known[name] for name in names}

    def _ambiguities(self) -> list[str]:
        """What the formula leaves open, and ``terms`` settles."""
        cautions = []
        if self._disguised:
            cautions.append(
                f"{listing(dict.fromkeys(self._disguised))} is a log under another name, and is not counted as an "
                "input. Write it with log(...), or name the inputs in terms=."
            )
        current = {quantity.text for quantity in self._inputs if not quantity.shift}
        if self.output.form == "plain" and (lags := [q.name for q in self._inputs if q.text not in current]):
            cautions.append(f"{listing(lags)} counts as an input. If it is the output's lag, name inputs in terms=.")
        if self._divisors:
            cautions.append(
                f"Held fixed, as a deflator would be, because it only ever divides: "
                f"{listing(q.name for q in self._divisors)}. If it is an input, with constant returns imposed, name it "
                "in terms= beside the others. If not, name the inputs in terms= without it."
            )
        if products := [name for name in self._free_terms if len(self._numerators[name]) > 1]:
            cautions.append(
                f"{listing(products)} multiplies columns. They count as one input, unless one of them also enters "
                "another log. Name the inputs in terms=."
            )
        if self._of_output:
            cautions.append(
                f"{listing(self._of_output)} holds the output itself, and is held fixed and left out of returns to "
                "scale. With a lagged output, these are effects in the short run. Name the inputs in terms=."
            )
        return cautions

    def _left_behind(self, chosen: dict[str, Direction]) -> list[str]:
        moved, by_term = {name for direction in chosen.values() for name in direction.terms}, self._by_term()
        ratios = [name for name in by_term if name in moved and by_term[name] not in chosen.values()]
        if not (
            fixed := [q.name for n in ratios for q in self._numerators[n] if self._directions[q] not in chosen.values()]
        ):
            return []
        return [f"{listing(fixed)} is held fixed, so {listing(ratios)} moves. To scale it too, add it to terms=."]

    def _doubts(self, directions: Collection[Direction]) -> list[str]:
        """Where the chain rule through the logs is not the whole derivative."""
        moved = [q for direction in directions for name in direction.terms for q in self._terms.get(name, ())]
        cautions, response = [], self._recipe.response
        if both := sorted(self._outside & {column for quantity in moved for column in quantity.columns}):
            cautions.append(
                f"{listing(both)} also enters outside log(...). The elasticities count only its logged terms."
            )
        if tangled := [q.name for q in dict.fromkeys(moved) if self._is_tangled(q)]:
            cautions.append(
                f"{listing(tangled)} does not split into its columns, and counts as an input of its own. Write the "
                "log of a product or a ratio, or compute the input as a column first."
            )
        fixed = [q for q in self._divisors if self._directions[q] not in directions]
        if built := [q.name for q in fixed if any(_overlap(q, other) for other in moved)]:
            cautions.append(
                f"The divisor {listing(built)} is held fixed, though it is made from an input. To scale it too, add it "
                "to terms=."
            )
        if both := sorted(self._partly_differenced & {column for quantity in moved for column in quantity.columns}):
            cautions.append(
                f"{listing(both)} enters both inside diff() and outside it. The earlier value inside diff() is held "
                "fixed, so this is no long-run effect. Write the model in levels and lags."
            )
        bare = [name for direction in directions for name in direction.terms if name not in self._terms]
        if bare and (unlogged := [q.name for q in fixed if q in self.output.divisors]):
            cautions.append(
                f"{listing(unlogged)} divides the output and is held fixed. If {listing(bare)} holds its log, that "
                "elasticity is too low by 1. Write the log in the formula."
            )
        if self.output.inverted:
            cautions.append(f"{response} has no output in its numerator, so these are derivatives of the left side.")
        if self.unit != self.output.unit:
            cautions.append(f"{response} is taken to be a log in the inputs' base. Write its log in the formula.")
        return cautions

    def _is_tangled(self, quantity: Quantity) -> bool:
        """Whether an expression may not grow in step with its columns, where that matters. A plain sum does."""
        tree = None if quantity.text in quantity.columns else parse(quantity.text)
        if tree is None or quantity in self._divisors:
            return False
        nodes, reader = list(ast.walk(tree)), power_reader(self._recipe)
        if any(isinstance(node, ast.BinOp) and reader.is_ratio(node) for node in nodes):
            return True
        return any(_overlap(quantity, other) for other in self._directions) and reader.of_logs(tree) is None
