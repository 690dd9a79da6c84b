"""The peers of each observation, and the target on the frontier that their weighted sum gives."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from panelfrontier.efficiency.row_labels import RowLabels
from panelfrontier.envelopment.fit import Envelopment, showing_progress
from panelfrontier.envelopment.solver import SCORE_TOLERANCE, solve
from panelfrontier.numerics.groups import Array
from panelfrontier.report.frame import Frame

# A weight is only rounding error if it is below this, and so is the peer's share in every variable of the target.
_NEGLIGIBLE = 1e-10


class Projection(NamedTuple):
    """For each observation, the positions of its ``peers`` in the sample, their ``weights``, and its ``targets``."""

    peers: Array
    weights: Array
    targets: Array


def project(fit: Envelopment) -> Projection:
    """Find the weights that give each observation its score and, among those, leave the largest sum of slacks."""
    quantities = fit.design.x
    # No observation needs more peers than its programme has constraints.
    max_peers = quantities.shape[1] + 1
    peers = np.zeros((len(quantities), max_peers), dtype=int)
    weights = np.zeros(peers.shape)
    with showing_progress(len(quantities)) as progress:
        for frontier in fit.frontiers:
            is_efficient = fit.is_efficient(frontier)
            references = frontier.quantities[is_efficient]
            solutions = solve(fit.technology, references, frontier.quantities, second_stage=True, progress=progress)
            width = solutions.peers.shape[1]
            peers[frontier.rows, :width] = frontier.rows[is_efficient][solutions.peers]
            weights[frontier.rows, :width] = solutions.weights

    contributions = weights[..., None] * quantities[peers]
    targets = contributions.sum(axis=1)
    weights[(weights < _NEGLIGIBLE) & (contributions <= _NEGLIGIBLE * targets[:, None]).all(axis=2)] = 0
    # An observation that is its own target is its own peer, even if other firms could reproduce it.
    own_target = np.flatnonzero(np.isclose(targets, quantities, rtol=SCORE_TOLERANCE, atol=0).all(axis=1))
    peers[own_target, 0] = own_target
    weights[own_target] = np.eye(1, max_peers)
    targets[own_target] = quantities[own_target]
    return Projection(peers, weights, targets)


def targets_table(fit: Envelopment, projection: Projection) -> pd.DataFrame:
    table = Frame(projection.targets, fit.design.index, fit.design.spec.names, copy=True)
    return table[[*fit.output_names, *fit.input_names]]


def peers_table(fit: Envelopment, projection: Projection) -> pd.DataFrame:
    """List the positive weights in the order of the data. Each observation's largest weight comes first."""
    design = fit.design
    rows, places = np.nonzero(projection.weights)
    order = np.lexsort([-projection.weights[rows, places], rows])
    peers = projection.peers[rows, places][order]
    weights = projection.weights[rows, places][order]

    labels = RowLabels.of(design)
    columns = {name: values[rows] for name, values in labels.columns() if name not in design.index.names}
    row_names = design.index.to_flat_index()
    columns["peer"] = row_names[peers] if labels.firm is None else labels.firm.levels[labels.firm.codes[peers]]
    if labels.time is not None and not fit.by_period:
        columns["peer_period"] = labels.time.levels[labels.time.codes[peers]]
    elif labels.time is None and labels.firm is not None and labels.firm.groups.size < design.nobs:
        columns["peer_row"] = row_names[peers]
    return Frame(columns | {"weight": weights}, design.index[rows])
