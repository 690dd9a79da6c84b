"""The result of a hypothesis test, and the Wald test."""

from __future__ import annotations

import html
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, stats
from scipy.stats.distributions import rv_frozen

from panelfrontier.errors import Diagnostic
from panelfrontier.messages.issuing import warn
from panelfrontier.numerics.groups import Array
from panelfrontier.report.cells import fixed
from panelfrontier.report.tables import AsLatex, Printable, Summary, Table

# The ratio to the largest eigenvalue of a covariance matrix below which an eigenvalue counts as zero.
_ZERO_EIGENVALUE_RATIO = 1e-12
# The significance levels at which critical values are reported, and the interval in which they are sought.
_SIGNIFICANCE_LEVELS = (0.1, 0.05, 0.01)
_CRITICAL_VALUE_BRACKET = (1e-9, 1e9)
SMALLEST_PRINTED_PVALUE = 1e-4


@dataclass(frozen=True, repr=False)
class HypothesisTest(Printable, AsLatex):
    """The result of a hypothesis test. It prints itself, and exports with ``as_latex``, ``as_html`` and ``as_csv``.

    Attributes
    ----------
    name : str
        The name of the test.
    null : str
        The null hypothesis in words. It is empty if the test does not apply.
    statistic : float
        The test statistic, also available as ``stat``. It is NaN if the test does not apply.
    df, df_denom : int
        The degrees of freedom. ``df_denom`` is that of the denominator of an F test, and otherwise None.
    distribution : str
        The family of the null distribution: ``"chi2"`` (which is F if there is a ``df_denom``), ``"normal"``,
        ``"one-sided normal"``, ``"mixture"`` for an equal mixture of chi2(df - 1) and chi2(df), or ``"simulated"``.
    pvalue : float
        The p-value, also available as ``pval``.
    note : str
        The text that is printed below the test. It holds the text of the diagnostics, or the reason why the test does
        not apply.
    diagnostics : tuple of Diagnostic
        The warnings about this test.

    Examples
    --------
    >>> from panelfrontier import datasets, fit
    >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
    >>> test = res.wald_test("log(size) + log(totlabor) = 1")
    >>> print(test)
    Wald test
    H0: the linear restrictions hold
    Statistic: 1.587, chi2(1)
    P-value: 0.2077
    >>> round(test.critical_values["5%"], 2)
    3.84
    """

    name: str
    null: str
    statistic: float
    df: int
    df_denom: int | None = None
    distribution: str = "chi2"
    note: str = ""
    diagnostics: tuple[Diagnostic, ...] = ()
    # For a simulated distribution, the statistics that were drawn under the null.
    _draws: tuple[float, ...] = ()
    # The tail in which a simulated or a one-sided normal statistic rejects the null.
    _tail: str = "upper"

    @classmethod
    def _from_simulation(
        cls, name: str, null: str, statistic: float, draws: Array, tail: str, note: str
    ) -> HypothesisTest:
        return cls(name, null, float(statistic), 0, None, "simulated", note, (), tuple(draws.tolist()), tail)

    @classmethod
    def not_applicable(cls, name: str, reason: str) -> HypothesisTest:
        """Return the result of a test that cannot be computed, with the reason in its ``note``.

        Parameters
        ----------
        name : str
            The name of the test.
        reason : str
            Why the test cannot be computed.

        Returns
        -------
        HypothesisTest
            A test whose statistic and p-value are NaN.

        Examples
        --------
        >>> from panelfrontier import HypothesisTest
        >>> test = HypothesisTest.not_applicable("Sargan test", "the model has no instruments.")
        >>> print(test)
        Sargan test
        Not applicable: the model has no instruments.
        >>> test.pvalue
        nan
        """
        return cls(name, "", np.nan, 0, note=reason)

    def _with_diagnostic(self, diagnostic: Diagnostic) -> HypothesisTest:
        """Issue a diagnostic, and return a copy of the test that lists it and prints it in its note.

        A test that does not apply is returned unchanged, and nothing is issued.
        """
        if not self._is_applicable:
            return self
        warn(diagnostic)
        return self._listing([diagnostic])

    def _listing(self, diagnostics: Sequence[Diagnostic]) -> HypothesisTest:
        """Return a copy of the test that lists these diagnostics and prints them in its note, without issuing them."""
        note = " ".join([self.note, *map(str, diagnostics)]).strip()
        return replace(self, note=note, diagnostics=(*self.diagnostics, *diagnostics))

    @property
    def _is_applicable(self) -> bool:
        """Whether the test was computed. One that does not apply has no null hypothesis."""
        return bool(self.null)

    @property
    def stat(self) -> float:
        """The test statistic."""
        return self.statistic

    @property
    def pvalue(self) -> float:
        """The probability under the null hypothesis of a statistic at least as extreme as this one."""
        return self._tail_probability(self.statistic) if self._is_applicable else np.nan

    pval = pvalue

    @property
    def dist(self) -> rv_frozen:
        """The null distribution, from SciPy. For a mixture it is the component with more degrees of freedom."""
        if self._draws:
            # Each gap between successive draws has the same probability.
            edges = np.unique(np.array(self._draws)[np.isfinite(self._draws)])
            return stats.rv_histogram((np.ones(len(edges) - 1), edges), density=False)()
        if self.distribution in ("normal", "one-sided normal"):
            return stats.norm()
        return stats.chi2(self.df) if self.df_denom is None else stats.f(self.df, self.df_denom)

    @property
    def dist_name(self) -> str:
        """The distribution under the null, in words."""
        if self._draws:
            return f"{self._tail} tail of {len(self._draws):,} simulated values"
        if self.distribution == "mixture":
            return f"equal mixture of chi2({self.df - 1}) and chi2({self.df})"
        if self.distribution == "normal":
            return "N(0,1)"
        if self.distribution == "one-sided normal":
            return f"{self._tail} tail of N(0,1)"
        return f"chi2({self.df})" if self.df_denom is None else f"F({self.df},{self.df_denom})"

    @property
    def critical_values(self) -> dict[str, float] | None:
        """The critical values at 10%, 5% and 1%, or None if the test does not apply."""
        if not self._is_applicable:
            return None
        return {f"{level:.0%}": self._critical_value(level) for level in _SIGNIFICANCE_LEVELS}

    def _critical_value(self, level: float) -> float:
        probability = level if self._tail == "lower" else 1 - level
        if self._draws:
            return float(np.quantile(self._draws, probability, method="nearest"))
        if self.distribution == "one-sided normal":
            return float(self.dist.ppf(probability))
        return float(optimize.brentq(lambda value: self._tail_probability(value) - level, *_CRITICAL_VALUE_BRACKET))

    def _tail_probability(self, value: float) -> float:
        """Return the p-value of a statistic. It is two-sided for the normal, and otherwise from one tail."""
        if self._draws:
            draws = np.array(self._draws)
            is_as_extreme = draws <= value if self._tail == "lower" else draws >= value
            return float((1 + is_as_extreme.sum()) / (1 + len(draws)))
        if self.distribution == "normal":
            return float(2 * self.dist.sf(abs(value)))
        if self.distribution == "mixture" and value > 0:
            # A chi-square with no degrees of freedom has all its mass at zero.
            other_tail = stats.chi2.sf(value, self.df - 1) if self.df > 1 else 0
            return float(self.dist.sf(value) + other_tail) / 2
        return float(self.dist.cdf(value) if self._tail == "lower" else self.dist.sf(value))

    def _text(self, short: bool) -> str:
        if not self._is_applicable:
            return f"{self.name}\nNot applicable: {self.note}"
        pvalue = f"{self.pvalue:.4f}" if self.pvalue >= SMALLEST_PRINTED_PVALUE else f"< {SMALLEST_PRINTED_PVALUE}"
        lines = [
            self.name,
            f"H0: {self.null}",
            f"Statistic: {self.statistic:.3f}, {self.dist_name}",
            f"P-value: {pvalue}",
        ]
        if self.note:
            lines.append(self.note)
        return "\n".join(lines)

    def _html(self, short: bool) -> str:
        name, *rest = map(html.escape, self._text(short).splitlines())
        return f"<p><strong>{name}</strong><br>{'<br>'.join(rest)}</p>"

    def _as_summary(self) -> Summary:
        if not self._is_applicable:
            return Summary("", [Table((), [("Not applicable", self.note)], self.name, left_aligned=(0, 1))])
        rows = [
            ("Null hypothesis", self.null),
            ("Statistic", fixed(float(self.statistic), 3)),
            ("Distribution", self.dist_name),
            ("p-value", fixed(self.pvalue, 4)),
        ]
        footnotes = [self.note] if self.note else []
        return Summary("", [Table((), rows, self.name, left_aligned=(0, 1))], footnotes)

    def as_csv(self) -> str:
        """Return the test as CSV, with every digit of the statistic and the p-value.

        Returns
        -------
        str
            The name of the test, followed by a line for each of its values.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> print(res.wald_test("log(size) + log(totlabor) = 1").as_csv())
        Wald test
        Null hypothesis,the linear restrictions hold
        Statistic,1.587...
        Distribution,chi2(1)
        p-value,0.207...
        """
        return self._as_summary().as_csv()


def quadratic_form(difference: Array, covariance: Array, scale: Array, rank: int | None = None) -> tuple[float, Array]:
    """Return d' V^+ d, where V^+ is a generalised inverse of the covariance, and the eigenvalues that were inverted.

    Each element of d is first divided by its ``scale``, so that the rank of V does not depend on units. If ``rank`` is
    given, only that many of the largest eigenvalues are inverted.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    is_inverted = np.abs(eigenvalues) > _ZERO_EIGENVALUE_RATIO * np.abs(eigenvalues).max()
    if rank is not None:
        is_inverted[: len(eigenvalues) - rank] = False
    eigenvalues = eigenvalues[is_inverted]
    components = eigenvectors[:, is_inverted].T @ (difference / scale)
    return float((components**2 / eigenvalues).sum()), eigenvalues


def wald(name: str, null: str, difference: Array, covariance: Array, df_denom: int | None = None) -> HypothesisTest:
    """Test that a vector d of q estimates is zero, by the Wald statistic W = d' V^-1 d.

    W is compared with chi2(q). If ``df_denom`` is given, W / q is compared with F(q, df_denom). The test does not
    apply if d is empty or its covariance V is not positive definite.
    """
    df = len(difference)
    if not df:
        return HypothesisTest.not_applicable(name, "there is nothing to test.")
    variances = np.diag(covariance)
    if not (variances > 0).all():
        return HypothesisTest.not_applicable(name, "the variance of a tested quantity is not positive.")
    statistic, eigenvalues = quadratic_form(difference, covariance, np.sqrt(variances))
    if len(eigenvalues) < df or eigenvalues.min() < 0:
        return HypothesisTest.not_applicable(
            name,
            "the covariance of the restrictions is singular. Either some restrictions are implied by the others, or "
            "there are too few clusters or periods.",
        )
    if df_denom:
        statistic /= df
    return HypothesisTest(name, null, statistic, df, df_denom)
