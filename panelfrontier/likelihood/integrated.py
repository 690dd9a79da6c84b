"""The likelihood of true fixed effects, true random effects and four components, with its scores."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelfrontier.likelihood.composed_error import ETA, LN_H, LN_U, LN_V, LN_W, MU, SLOPES, FrontierLikelihood
from panelfrontier.likelihood.distributions import Distribution
from panelfrontier.likelihood.quadrature import USUAL, Firms, Posterior, Rule, part_of
from panelfrontier.numerics.groups import Array, Groups, scale_rows, stack_columns

# Rows are integrated in blocks of about this many, which bounds the memory.
_BLOCK_ROWS = 1_500


@dataclass(frozen=True)
class IntegratedLikelihood(FrontierLikelihood):
    """Each row has its own u, and each firm a level. The last two blocks, of w and h, have a row for each firm."""

    firms: Groups
    rule: Rule = USUAL

    @cached_property
    def _layout(self) -> list[tuple[slice, Array]]:
        """Each block's firms, and its rows in their order."""
        order, ends = np.argsort(self.firms.codes, kind="stable"), np.append(0, np.cumsum(self.firms.counts))
        marks = np.linspace(0, ends[-1], -(-len(order) // _BLOCK_ROWS) + 1)
        cuts = np.unique(np.searchsorted(ends, marks))
        return [(slice(a, b), order[ends[a] : ends[b]]) for a, b in itertools.pairwise(cuts)]

    def posteriors(
        self, params: Array, rule: Rule | None = None
    ) -> Iterator[tuple[slice, Array, Distribution | None, Posterior]]:
        fitted, mu, ln_u, ln_v, _, ln_w, ln_h = self.indices(params)
        error = self.sign * (self.y - fitted)
        for firms, rows in self._layout:
            prior = (
                self.distribution(*np.broadcast_arrays(part_of(mu, rows), part_of(ln_u, rows)))
                if self.distribution
                else None
            )
            w, h = (np.exp(part_of(part, firms)) if self.has(j) else None for j, part in ((LN_W, ln_w), (LN_H, ln_h)))
            form = prior.form() if prior else None
            block = Firms(self.firms.counts[firms], error[rows], np.exp(-part_of(ln_v, rows)), form, w, h, self.fixed)
            yield firms, rows, prior, Posterior(block, rule or self.rule, prior.moments()[0] if prior else np.zeros(1))

    def _evaluate(self, params: Array) -> tuple[Array, Array, Array]:
        """Each firm's log-likelihood, and its derivatives by the indices of the rows and of the firms."""
        loglik, by_row, by_firm = (
            np.empty(self.firms.size),
            np.zeros((ETA, len(self.y))),
            np.zeros((2, self.firms.size)),
        )
        for firms, rows, prior, at in self.posteriors(params):
            loglik[firms], block = at.loglik, at.firms
            centre = at.firm_mean(at.levels)
            noise = block.error - block.by_row(centre)
            square = noise**2 + block.by_row(at.firm_mean((at.levels - centre) ** 2))
            if prior and at.u:
                first, second = map(at.row_mean, at.u.moments)
                noise, square = noise + first, square + second + 2 * at.row_mean(at.errors, at.u.moments[0])
                by_row[MU, rows], by_row[LN_U, rows] = prior.score(first, second)
            by_row[SLOPES, rows], by_row[LN_V, rows] = (
                self.sign * block.precision * noise,
                (block.precision * square - 1) / 2,
            )
            if block.spread.ndim:
                share, size = (
                    0 if block.w is None else block.w / block.spread,
                    (at.firm_mean(at.levels**2) / block.spread - 1) / 2,
                )
                skew = 0 if block.slant is None else -block.slant * at.firm_mean(at.levels * at.mills) / 2
                by_firm[:, firms] = size * share - skew * (1 + share), size * (1 - share) + skew * share
        return loglik, by_row, by_firm

    def contributions(self, params: Array) -> Array:
        return np.concatenate([at.loglik for *_, at in self.posteriors(params)])

    def value_and_gradient(self, params: Array) -> tuple[float, Array]:
        loglik, by_row, by_firm = self._evaluate(params)
        pairs = zip([*by_row, *by_firm], [*self.blocks[:ETA], *self.blocks[LN_W:]], strict=True)
        return float(loglik.sum()), np.concatenate([slope @ block for slope, block in pairs])

    def scores(self, params: Array) -> Array:
        _, by_row, by_firm = self._evaluate(params)
        rows = (
            self.firms.sums(scale_rows(block, slope))
            for block, slope in zip(self.blocks, by_row, strict=False)
            if block.size
        )
        return stack_columns(*rows, *map(scale_rows, self.blocks[LN_W:], by_firm))

    def levels(self, params: Array) -> Array:
        return self.sign * np.concatenate([at.firm_mean(at.levels + at.mean_h) for *_, at in self.posteriors(params)])

    def _is_by_firm(self, block: int) -> bool:
        return block >= LN_W
