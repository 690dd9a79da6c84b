"""Label the inputs of a formula, and select those that the user names in ``terms=``."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from panelfrontier.arguments.checks import check_choice
from panelfrontier.design.dependence.algebra import Antilog, Column, Node, Variable, summands
from panelfrontier.design.dependence.record import Dependence
from panelfrontier.design.theory import OUTPUT_DISTANCE
from panelfrontier.errors import PanelFrontierError
from panelfrontier.messages.wording import listing
from panelfrontier.production.derivatives import Direction, Regressor
from panelfrontier.production.technology import Technology, normalised_name


@dataclass(frozen=True)
class InputSelection:
    """The inputs whose elasticities are computed.

    ``directions`` holds each input's direction under its label. ``named_by_user`` says that ``terms=`` chose them.
    ``will_be_summed`` says that their elasticities will be added up, as in returns to scale and productivity growth.
    """

    directions: dict[str, Direction]
    named_by_user: bool
    will_be_summed: bool

    @property
    def changed_nodes(self) -> list[Node]:
        """The logs, columns and regressors that change with any of these inputs."""
        return list(dict.fromkeys(node for direction in self.directions.values() for node in direction.changes))


def as_names(terms: Sequence[str] | None) -> list[str]:
    """Convert None, one name or a sequence of names to a list."""
    if terms is None:
        return []
    return [terms] if isinstance(terms, str) else list(terms)


def select_inputs(
    technology: Technology, terms: Sequence[str] | None, *, will_be_summed: bool, option: str = "terms"
) -> InputSelection:
    """Select the inputs that ``terms`` names, or else all of them. ``option`` names the argument in error messages.

    If the elasticities will be summed, each input is selected only once, a column in levels stands for its log, and a
    trend raises an error.
    """
    if terms is None:
        directions = default_inputs(technology, will_be_summed=will_be_summed)
    else:
        directions = _named_inputs(technology, as_names(terms), will_be_summed, option)
    if not directions:
        raise PanelFrontierError(
            "The formula has no input inside log(...). Name the inputs' columns, as in terms=['lk', 'll'] for "
            "columns that hold logs, or terms=['log(k)'] for a column k in levels."
        )
    if will_be_summed:
        trends = [label for label, direction in directions.items() if _changes_only_trends(technology, direction)]
        if trends:
            raise PanelFrontierError(f"{listing(trends)} is a time trend, and not an input. Leave it out of terms=.")
        directions = _without_duplicates(directions)
    return InputSelection(directions, named_by_user=terms is not None, will_be_summed=will_be_summed)


def _changes_only_trends(technology: Technology, direction: Direction) -> bool:
    columns = {variable.column for variable in direction.variables}
    return bool(columns) and columns <= technology.trends


def _without_duplicates(directions: dict[str, Direction]) -> dict[str, Direction]:
    """Keep only the first label of an input that has several, such as "k" and "log(k)".

    In log(a * b), a and b have equal directions but are different inputs, so both are kept.
    """
    seen = set()
    unique = {}
    for label, direction in directions.items():
        identity = (direction, direction.quantity)
        if identity not in seen:
            seen.add(identity)
            unique[label] = direction
    return unique


def default_inputs(technology: Technology, *, will_be_summed: bool) -> dict[str, Direction]:
    """Return every input's direction, labelled by the simplest log that stands for it.

    The logs of trends and of the lagged output are included too, unless the elasticities will be summed.
    """
    by_log = technology.directions_by_log()
    labels: dict[Node | None, str] = {}
    for log in sorted(by_log, key=lambda log: len(log.powers)):
        labels.setdefault(by_log[log].quantity, log.text)

    directions = {}
    for log, numerators in technology.numerators.items():
        if log not in technology.input_logs:
            if numerators and not will_be_summed:
                directions[log.text] = by_log[log]
        elif len(numerators) > 1 and all(map(technology.enters_one_log, numerators)):
            # The columns of log(a * b) count as one input if neither appears in another log.
            directions[log.text] = by_log[log]
        else:
            for quantity in numerators:
                label = labels.get(quantity, f"log({quantity.text})")
                directions[label] = technology.directions[quantity]
    # A member of the declared group may appear only in denominators, as the numeraire does.
    labelled = {direction.quantity for direction in directions.values()}
    for member in technology.group:
        if member not in labelled and member in technology.directions:
            directions[f"log({member.text})"] = technology.directions[member]
    return directions


def group_directions(technology: Technology) -> dict[str, Direction]:
    """Return the members of the declared group by their labels. The result is empty if there is no group."""
    directions = default_inputs(technology, will_be_summed=True)
    return {label: direction for label, direction in directions.items() if direction.quantity in technology.group}


def outside_group(technology: Technology, directions: dict[str, Direction]) -> dict[str, Direction]:
    return {label: direction for label, direction in directions.items() if not technology.is_in_group(direction)}


def select_scale_variables(technology: Technology, terms: Sequence[str] | None, method: str) -> InputSelection:
    """Select the variables whose elasticities measure returns to scale. ``method`` names the caller in messages.

    They are the inputs of a production or an output distance function, and the outputs of a cost or an input distance
    function. By default they are all the logged variables outside the declared group.
    """
    spec = technology.design.spec
    if spec.cost and not technology.group and terms is None:
        raise PanelFrontierError(
            f"For a cost frontier, name the outputs: {method}(terms=['log(y)']). Or name the prices in prices= when "
            "you build the model."
        )
    selection = select_inputs(technology, terms, will_be_summed=True)
    directions = outside_group(technology, selection.directions)
    noun = "inputs" if spec.theory.function == OUTPUT_DISTANCE else "outputs"
    if terms is not None and len(directions) < len(selection.directions):
        members = [label for label in selection.directions if label not in directions]
        raise PanelFrontierError(
            f"terms= names the {noun} here, so it cannot name the variables of {spec.theory.declaration}. Leave out "
            f"{listing(members)}."
        )
    if not directions:
        raise PanelFrontierError(
            f"The formula has no {noun} inside log(...). If their columns already hold logs, name them in terms=."
        )
    return replace(selection, directions=directions)


def _named_inputs(technology: Technology, names: list[str], will_be_summed: bool, option: str) -> dict[str, Direction]:
    """Look up the direction of each name, ignoring differences in spaces and quoting."""
    if not names:
        raise PanelFrontierError(f"{option}= is empty. Name the inputs, or leave it out.")
    known = _directions_by_name(technology)
    spellings = {normalised_name(name): name for name in known}
    directions = {}
    for name in names:
        label = name if name in known else spellings.get(normalised_name(name))
        if not label:
            label = check_choice(option, name, known, "write the column's log or ratio in the formula")
        directions[label] = known[label]
    if will_be_summed:
        # Only elasticities can be added up, so a column in levels is differentiated with respect to its log.
        for label, direction in directions.items():
            column = technology.unlogged_column(direction)
            if column is not None and technology.is_in_levels(column):
                directions[label] = technology.direction_of(column)
    return directions


def _directions_by_name(technology: Technology) -> dict[str, Direction]:
    """Return every name that ``terms=`` accepts, with its direction.

    The names are those of regressors, columns, quantities, linear terms and logs. Where a name has two meanings, the
    later one in that list applies.
    """
    spec = technology.design.spec
    known = {}
    for j in spec.slopes:
        name = spec.names[j]
        known[name] = technology.direction_as_written(Regressor(name, text=name))

    numeric: set[Variable] = set()
    outside_logs = set(technology.in_levels)
    for dependence in technology.dependences.values():
        numeric |= dependence.numeric
        outside_logs |= dependence.in_non_polynomials
    for variable in sorted(numeric):
        if variable in outside_logs or variable.column in technology.trends:
            known[variable.name] = technology.direction_as_written(Column.of(variable))
        if variable in technology.in_levels:
            known[f"log({variable.name})"] = technology.direction_of(Column.of(variable))

    for quantity, direction in technology.directions.items():
        known[quantity.text] = direction
        known[f"log({quantity.text})"] = direction
    for factor, dependence in technology.dependences.items():
        numerator_direction = _direction_of_numerator(technology, dependence)
        if numerator_direction is not None:
            known[factor.name] = numerator_direction
    for log, direction in technology.directions_by_log().items():
        known[log.text] = direction
    return known


def _direction_of_numerator(technology: Technology, dependence: Dependence) -> Direction | None:
    """Return the direction of k for a linear term such as I(lk - ll), which stands for k as log(k / l) does."""
    if not dependence.is_linear or len(dependence.combinations) != 1:
        return None
    numerators = dependence.combinations[0].numerators
    if len(numerators) != 1:
        return None
    quantity = numerators[0]
    if quantity in technology.directions:
        return technology.directions[quantity]
    if isinstance(quantity, Antilog) and summands(dependence.node)[quantity.column] == 1:
        return technology.direction_as_written(quantity.column)
    return None
