"""Identify the inputs of a formula, and work out which of its terms change with each input."""

import re
from collections.abc import Collection, Iterable

from panelfrontier.design.dependence.algebra import Antilog, Column, Log, Node, Variable
from panelfrontier.design.dependence.combination import Combination
from panelfrontier.design.dependent_variable import cannot_be_logs, read_dependent_variable
from panelfrontier.design.design import Design
from panelfrontier.design.logged_copies import find_logged_copies
from panelfrontier.formula.scanner import Factor
from panelfrontier.production.derivatives import Direction, variables_of
from panelfrontier.production.trends import linear_trends, looks_like_trend


def normalised_name(name: object) -> str:
    """Remove spaces and quoting from a term's name, so that different spellings of it compare equal."""
    unquoted = re.sub(r"Q\('([^']*)'\)", r"\1", str(name))
    return unquoted.replace(" ", "").replace("`", "").replace("^", "**")


def _unique(quantities: Iterable[Node]) -> list[Node]:
    return list(dict.fromkeys(quantities))


class Technology:
    """The formula of a fit, read as a production or cost function.

    Each log in the formula is a weighted sum of the logs of quantities. A quantity is a column, or an expression such
    as a + b that a log does not split. An input is a quantity that appears in a numerator. So log(feed / cows) +
    log(cows) has two inputs, whereas in log(sales / p) the deflator p is only a divisor.

    A factor is one expression in the formula, and a direction says how the formula changes with an input (see
    derivatives.py). ``named_inputs`` are the names that the user gave as inputs.

    Attributes
    ----------
    output
        The form of the dependent variable.
    trends
        The names of the columns that are linear in time.
    dependences
        What each numeric factor of the right-hand side is computed from.
    combinations
        The weighted sums of logs and columns from which those factors are built.
    in_levels
        The variables that enter the right-hand side outside a log.
    numerators
        For each log on the right-hand side, the quantities in its numerator.
    output_logs
        The logs that involve the output: its lags, or the output ratios of a distance function.
    input_logs
        The logs that involve neither the output nor only trends.
    group
        The prices, inputs or outputs in which the user declared the function to be homogeneous.
    inputs, divisors
        The quantities that appear in a numerator or belong to the group, and those that appear only in denominators.
    logged_copies
        The columns that hold a multiple of the log of an input or a divisor, each with that quantity and the multiple.
        A column lk that equals log(k) maps to (k, 1).
    fixed_ratios
        The factors with a ratio of levels that is a control variable, such as irrigated / land. The ratio is held
        fixed when land grows, unless land enters the formula nowhere else.
    directions
        For each input and divisor, how the formula changes when its log rises by 1.
    """

    def __init__(self, design: Design, named_inputs: Collection[str] = ()) -> None:
        spec = design.spec
        self.design = design
        self.output = read_dependent_variable(spec)
        self.trends = linear_trends(design)
        categorical = spec.categorical_factors
        self.dependences = {
            factor: dependence for factor, dependence in spec.regressor_dependences.items() if factor not in categorical
        }
        self.combinations: list[Combination] = []
        self.in_levels: frozenset[Variable] = frozenset()
        for dependence in self.dependences.values():
            self.combinations += dependence.combinations
            self.in_levels |= dependence.in_levels

        self.numerators: dict[Log, list[Node]] = {}
        self.output_logs: set[Log] = set()
        for combination in self.combinations:
            self._register_logs(combination)
        trend_logs = {log for log in self.numerators if log.columns <= self.trends}
        self.input_logs = [log for log in self.numerators if log not in self.output_logs | trend_logs]

        self.inputs = _unique(quantity for log in self.input_logs for quantity in self.numerators[log])
        self.group = [Column.of(Variable(name)) for name in spec.theory.group]
        self.inputs += [divisor for divisor in self._find_divisors() if divisor in self.group]
        self.divisors = self._find_divisors()
        self.logged_copies = self._find_logged_copies()
        self.fixed_ratios = self._find_fixed_ratios(named_inputs)
        self.directions = {quantity: self.direction_of(quantity) for quantity in [*self.inputs, *self.divisors]}

    def _register_logs(self, combination: Combination) -> None:
        """Add the logs of one weighted sum to ``numerators`` and, if it involves the output, to ``output_logs``.

        A numerator of the sum is credited to each log that contributes to it with the same sign. In log(k) - log(l),
        k is the numerator of log(k), and log(l) has none.
        """
        involves_output = any(map(self._is_output, combination.powers))
        for log, weight in combination.weights.items():
            if not isinstance(log, Log):
                continue
            numerators = self.numerators.setdefault(log, [])
            for quantity in combination.numerators:
                power_from_log = log.powers.get(quantity, 0) * weight
                has_same_sign = power_from_log * combination.powers[quantity] > 0
                if has_same_sign and quantity not in numerators:
                    numerators.append(quantity)
            if involves_output:
                self.output_logs.add(log)

    def _find_divisors(self) -> list[Node]:
        in_input_logs = [quantity for log in self.input_logs for quantity in log.powers]
        return [
            quantity
            for quantity in _unique([*in_input_logs, *self.output.divisors])
            if not (quantity in self.inputs or isinstance(quantity, Antilog) or self._is_output(quantity))
        ]

    def _find_logged_copies(self) -> dict[Column, tuple[Node, float]]:
        copies = find_logged_copies(self.design, [*self.dependences.values(), self.design.spec.response_dependence])
        quantities = {*self.inputs, *self.divisors}
        return {
            Column.of(variable): (Column.of(source), multiple)
            for variable, (source, multiple) in copies.items()
            if Column(source) in quantities
        }

    def _find_fixed_ratios(self, named_inputs: Collection[str]) -> list[Factor]:
        """Find the ratios of levels that contain a variable that is not an input. A ratio of inputs is not fixed."""
        names = {normalised_name(name) for name in named_inputs}

        def is_input(variable: Variable) -> bool:
            spellings = {normalised_name(variable.name), normalised_name(f"log({variable.name})")}
            return not names.isdisjoint(spellings) or Column(variable) in self.inputs

        return [
            factor for factor, dependence in self.dependences.items() if not all(map(is_input, dependence.in_shares))
        ]

    def _is_output(self, quantity: Node) -> bool:
        """Whether a quantity is the only output, at any lag."""
        return len(self.output.quantities) == 1 and quantity.columns == self.output.quantities[0].columns

    @property
    def deflators(self) -> list[Node]:
        """The divisors, apart from the lagged values that a time difference subtracts."""
        subtracted_lags: set[Node] = set()
        for combination in self.combinations:
            subtracted_lags |= combination.powers.keys() - combination.current_powers.keys()
        return [quantity for quantity in self.divisors if quantity not in subtracted_lags]

    @property
    def ambiguous_deflators(self) -> list[Node]:
        """The deflators that may be inputs. One that divides only members of the declared group is known not to be."""
        divided_logs = [log for log in self.input_logs if not set(self.numerators[log]) <= set(self.group)]
        return [
            deflator
            for deflator in self.deflators
            if not self._divides_group(deflator) or any(deflator in log.powers for log in divided_logs)
        ]

    def _divides_group(self, quantity: Node) -> bool:
        return any(quantity in log.powers and not log.powers.keys().isdisjoint(self.group) for log in self.input_logs)

    def is_in_group(self, direction: Direction) -> bool:
        """Whether a direction changes only members of the declared group."""
        if direction.quantity is not None:
            return direction.quantity in self.group
        return bool(direction.variables) and direction.variables <= variables_of(self.group)

    def elasticity_scale(self, direction: Direction) -> float:
        """Return the number by which the derivative of x'b along a direction is divided to give the elasticity.

        Outside its group, a distance function's derivatives have their sign turned. Theory then makes every input's
        and output's elasticity positive.
        """
        is_turned = self.design.spec.theory.is_distance and not self.is_in_group(direction)
        return -self.response_scale if is_turned else self.response_scale

    @property
    def variables_on_both_sides(self) -> frozenset[Variable]:
        """The variables of the output that also enter the right-hand side, at the same lag."""
        return variables_of(self.output.quantities) & variables_of(self.dependences.values())

    @property
    def is_distance_function(self) -> bool:
        """Whether the formula looks like a distance function that the user has normalised.

        Its dependent variable is then minus a log, or its numeraire appears on both sides.
        """
        return self.output.inverted or bool(self.variables_on_both_sides)

    @property
    def response_scale(self) -> float:
        """The change in the dependent variable when the natural log of the output rises by 1.

        A dependent variable that is written without a log is assumed to be a log in the same base as the inputs.
        """
        multiples = {log.multiple for log in self.numerators}
        if self.output.form == "plain" and len(multiples) == 1:
            return multiples.pop()
        return self.output.unit

    def direction_of(self, quantity: Node) -> Direction:
        """Return the direction in which one quantity's log rises by 1, in every term that contains the quantity."""
        changes: dict[Node, float] = {log: log.powers[quantity] for log in self.numerators if quantity in log.powers}
        if isinstance(quantity, Column) and self._enters_in_levels(quantity.variable, also_in_logs=bool(changes)):
            changes[Log.of_column(quantity.variable)] = 1.0
        response_change = self.output.powers.get(quantity, 0.0)
        for column, (source, multiple) in self.logged_copies.items():
            if source != quantity:
                continue
            if column.variable in self.in_levels:
                changes[column] = multiple
            response_change += multiple * self.output.powers.get(Antilog(column), 0.0)
        return Direction(changes, response_change, quantity)

    def _enters_in_levels(self, variable: Variable, *, also_in_logs: bool) -> bool:
        """Whether a variable has an effect outside the logs. Fixed ratios do not count if it also enters in logs."""
        if also_in_logs:
            return any(
                variable in dependence.in_levels
                for factor, dependence in self.dependences.items()
                if factor not in self.fixed_ratios
            )
        return any(
            variable in dependence.in_levels | dependence.in_non_polynomials for dependence in self.dependences.values()
        )

    def direction_as_written(self, node: Node) -> Direction:
        """Return the direction in which one log, column or regressor changes, with the other terms held fixed.

        A column or a regressor is assumed to hold a log already, unless it is a trend. A column that is known to hold
        the log of another quantity changes together with that quantity.
        """
        if isinstance(node, Log):
            return Direction({node: node.multiple})
        if node.text in self.trends:
            return Direction({node: 1.0})
        if isinstance(node, Column) and node in self.logged_copies:
            source, _ = self.logged_copies[node]
            return self.directions[source]
        power_in_response = self.output.powers.get(Antilog(node), 0.0) if isinstance(node, Column) else 0.0
        return Direction({node: self.response_scale}, power_in_response * self.response_scale)

    def enters_one_log(self, quantity: Node) -> bool:
        """Whether a quantity appears in exactly one of ``input_logs``."""
        return sum(quantity in log.powers for log in self.input_logs) == 1

    def directions_by_log(self) -> dict[Log, Direction]:
        """Return the direction that each log stands for: its numerator if that is one input, or else the whole log."""
        directions = {}
        for log, numerators in self.numerators.items():
            if not numerators:
                candidates = [quantity for quantity, power in log.powers.items() if power > 0]
            elif len(numerators) == 1:
                candidates = numerators
            else:
                # A product stands for the quantity that no other log contains: feed in log(feed * cows) + log(cows).
                candidates = [quantity for quantity in numerators if self.enters_one_log(quantity)]
            if len(candidates) == 1 and log in self.input_logs and candidates[0] in self.directions:
                directions[log] = self.directions[candidates[0]]
            else:
                directions[log] = self.direction_as_written(log)
        return directions

    def unlogged_column(self, direction: Direction) -> Column | None:
        """Return the column if a direction changes only one column, which is neither a known log nor a trend."""
        if len(direction.changes) != 1:
            return None
        (node,) = direction.changes
        if not isinstance(node, Column) or node in self.logged_copies or self.may_be_trend(node.variable):
            return None
        return node

    def may_be_trend(self, variable: Variable) -> bool:
        """Whether a variable is linear in time, or its values look like those of a trend or an age."""
        if variable.column in self.trends:
            return True
        values = self.design.numeric_values(variable)
        return values is not None and looks_like_trend(self.design, variable, values)

    def is_in_levels(self, column: Column) -> bool:
        """Whether a column's values are too large to be logs."""
        values = self.design.numeric_values(column.variable)
        return values is not None and cannot_be_logs(values)
