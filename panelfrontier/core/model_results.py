"""Model-specific results, which only some estimators produce.

An ``Estimate`` holds those that apply to it, and they determine which statistics are available for the fit.
"""

from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.numerics.additive import Additive
from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.smoother import Smoothing

_Item = TypeVar("_Item")


@dataclass(frozen=True, eq=False)
class VarianceFunction:
    """The kernel regression by which adaptive GLS estimated the variance of each firm's effect.

    Attributes
    ----------
    names
        The terms of ``skedastic=``, on which the variance depends.
    means
        The firm means of those terms, with a row for each firm.
    bandwidth
        The bandwidth for each term.
    degree
        The degree of the local polynomial.
    """

    names: list[str]
    means: Array
    bandwidth: Array
    degree: int


@dataclass(frozen=True, eq=False)
class Gls:
    """The variance components of a random-effects estimator, and the quasi-demeaning that they imply.

    Attributes
    ----------
    sigma2_u
        The variance of the firm effects. In adaptive GLS it has one value for each firm.
    sigma2_v
        The variance of the noise.
    theta
        For each firm, the share of its mean that is subtracted: 1 - sqrt(sigma2_v / (sigma2_v + T_i * sigma2_u)).
        T_i is the firm's number of observations, or with ``weighted_theta`` the sum of its weights.
    within_rank
        The rank of the within-transformed regressors.
    time_varying
        For each regressor, whether it varies within firms.
    variance_function
        How ``sigma2_u`` was smoothed in adaptive GLS, and otherwise None.
    """

    sigma2_u: float | Array
    sigma2_v: float
    theta: Array
    within_rank: int
    time_varying: Array
    variance_function: VarianceFunction | None = None


@dataclass(frozen=True, eq=False)
class Instrumented:
    """The instruments of an instrumental-variables estimate.

    Attributes
    ----------
    rank
        The number of linearly independent instruments, including the exogenous regressors.
    between_rank
        How many of them are time-invariant. It is None unless the instruments are made from the regressors, as Hausman
        and Taylor's are.
    first_stage
        The first-stage statistics by name, each with one value for each endogenous regressor.
    by_period
        Whether each period's values of the regressors are separate instruments, as in the estimators of Amemiya and
        MaCurdy and of Breusch, Mizon and Schmidt.
    """

    rank: int
    between_rank: int | None = None
    first_stage: dict[str, Array] = field(default_factory=dict)
    by_period: bool = False


@dataclass(frozen=True, eq=False)
class SmoothFit:
    """The smooth function s() of a partially linear model, and the firm effects that were estimated with it.

    Attributes
    ----------
    smoothing
        The options of the smoother, such as its kernel and degree. It is additive if there are several s() terms.
    bandwidth
        The bandwidth that was used for each variable.
    binned
        Whether the smoother was approximated by binning the observations on a grid.
    effects
        The firm effects. In a ``Regression`` the slopes are not yet known, so there is a column for y and one for each
        regressor.
    values
        The fitted function at each observation. It is None in a ``Regression``, and after ``remove_data()``.
    """

    smoothing: Smoothing | Additive
    bandwidth: Array
    binned: bool
    effects: Array
    values: Array | None = None


@dataclass(frozen=True, eq=False)
class Penalised:
    """The penalties of the adaptive LASSO (Jung 2017).

    Attributes
    ----------
    path
        The columns of a table with a row for each pair of penalties along the path. They give the penalties, the
        numbers of slopes kept and of efficient firms, and the information criterion.
    slope_penalty
        The chosen penalty on the slopes.
    effect_penalty
        The chosen penalty on the firms' inefficiency.
    effect_power
        The exponent in the adaptive weight of a firm with effect a_i, (max(a) - a_i) ** -effect_power.
    """

    path: dict[str, Array]
    slope_penalty: float
    effect_penalty: float
    effect_power: float


@dataclass(frozen=True, eq=False)
class Classes:
    """The classes of a mixture: a latent-class frontier or a zero-inefficiency frontier.

    Only a latent-class frontier sets the last four fields.

    Attributes
    ----------
    shares
        The share of each class in the sample.
    has_inefficiency
        For each class, whether it has any inefficiency u.
    slopes
        The mean of the classes' slopes, weighted by their shares. It is None if all classes have the same frontier.
    starts
        The number of starting values that were tried.
    starts_at_maximum
        How many of them led to the reported maximum.
    degenerate_starts
        How many of them led to a degenerate class.
    """

    shares: Array
    has_inefficiency: Array
    slopes: Array | None = None
    starts: int = 0
    starts_at_maximum: int = 0
    degenerate_starts: int = 0


@dataclass(frozen=True, eq=False)
class SearchRecord:
    """The distinct solutions that the optimisation runs reached, in descending order of log-likelihood.

    Attributes
    ----------
    llf
        The log-likelihood of each solution.
    status
        The status of each: "converged", "boundary" or "stalled".
    description
        A description of each in words, such as which boundary it lies on.
    starts
        The number of starting values that led to each.
    reported
        The position of the solution that the result reports. It need not be the highest.
    iterations
        The optimiser's number of iterations, as ``mle_retvals`` reports it.
    """

    llf: list[float]
    status: list[str]
    description: list[str]
    starts: list[int]
    reported: int
    iterations: int

    def reporting(
        self, llf: float, status: str | None = None, description: str | None = None, iterations: int | None = None
    ) -> "SearchRecord":
        """Return a copy that updates the reported solution, after it has been refined or described more fully.

        An argument that is None leaves its field unchanged.
        """
        return replace(
            self,
            llf=self._with_reported(self.llf, float(llf)),
            status=self._with_reported(self.status, status),
            description=self._with_reported(self.description, description),
            iterations=self.iterations if iterations is None else iterations,
        )

    def _with_reported(self, values: list[_Item], new_value: _Item | None) -> list[_Item]:
        updated = list(values)
        if new_value is not None:
            updated[self.reported] = new_value
        return updated


@dataclass(frozen=True, eq=False)
class Maximum:
    """The results of maximum likelihood estimation, other than the parameters and their covariance.

    A block is a group of parameters from one equation, such as the slopes or the log variance of inefficiency. Blocks
    are identified by their names, which are those of ``frontier.parameters.BlockName``.

    Attributes
    ----------
    names
        The names of all the parameters.
    llf
        The maximised log-likelihood.
    null_llf
        The log-likelihood of the same model without inefficiency, or NaN if that model was not fitted.
    status
        "converged" at an interior maximum, "boundary" on a boundary of the parameter space, or "stalled" if the
        optimiser failed.
    block_sizes
        The number of parameters in each block. With latent classes, a block that each class repeats is counted once.
    variances
        The variances of the error components, averaged over the sample. They are those of inefficiency u, the noise v,
        and, if the model has them, the firm effect w and persistent inefficiency h.
    variance_gradients
        The gradient of each of those variances with respect to the parameters, for the delta method.
    at_zero
        The log-variance blocks of the components that are estimated at zero.
    restricted_llf
        For the block of each component, the log-likelihood of the model without that component.
    firm_effects
        The estimated firm effects, net of any intercept, or None if the model has none.
    classes
        The classes, if the model is a mixture.
    endogeneity
        The test that the instrumented regressors are exogenous, if the model has instruments.
    search
        The solutions that the optimisation runs reached, or None if they were not recorded.
    """

    names: list[str]
    llf: float
    null_llf: float
    status: str
    block_sizes: dict[Any, int]
    variances: Array
    variance_gradients: Array
    at_zero: tuple[Any, ...] = ()
    restricted_llf: dict[Any, float] = field(default_factory=dict)
    firm_effects: Array | None = None
    classes: Classes | None = None
    endogeneity: HypothesisTest | None = None
    search: SearchRecord | None = None

    @property
    def parameters_per_class(self) -> int:
        """The number of parameters that are specific to each latent class. Its slopes come first."""
        return sum(size for name, size in self.block_sizes.items() if name != "logit")

    @property
    def is_valid_bootstrap_draw(self) -> bool:
        """Whether the bootstrap should keep this estimate.

        In a mixture or a model with firm effects, a component that is estimated at zero is an ordinary outcome. Such a
        draw is kept although it lies on a boundary, as is any other boundary draw of a mixture. In all other cases a
        draw is kept only if it converged.
        """
        if self.status != "boundary":
            return self.status == "converged"
        if self.classes is not None:
            return True
        return self.firm_effects is not None and bool(self.at_zero)


@dataclass(frozen=True, eq=False)
class Dynamic:
    """The results that only a dynamic panel has.

    Attributes
    ----------
    nobs, firm_count
        The numbers of observations and of firms that enter the moment conditions.
    instrument_count
        The number of instruments that are not redundant.
    robust_cov
        The covariance of the estimates, clustered by firm and without a small-sample factor.
    influence
        Each firm's contribution to the sampling error of the estimates. It is None once the data are removed.
    overidentification
        Hansen's and Sargan's tests, under the keys "hansen" and "sargan".
    difference_in_hansen
        The test of each group of instruments, by its label.
    serial_correlation
        Arellano and Bond's tests, by their order.
    """

    nobs: int
    firm_count: int
    instrument_count: int
    robust_cov: Array
    influence: Array | None
    overidentification: dict[str, HypothesisTest]
    difference_in_hansen: dict[str, HypothesisTest] = field(default_factory=dict)
    serial_correlation: dict[int, HypothesisTest] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class ProxySolutions:
    """The results that only a production function by a proxy variable has.

    Attributes
    ----------
    coefficients, mean_elasticities
        Those of each solution that the search found, one in each row, with the preferred solution first.
    criterion, is_root, response
        The statistics of each solution, as ``ProductionResults.solutions`` describes them.
    chosen
        The position of the solution that is reported.
    elasticity_std_errors
        The standard errors of its mean elasticities.
    cragg_donald
        The strength of the instruments at that solution. It is NaN unless the method is ACF.
    nobs_second_stage
        The number of observations whose previous period is also in the sample.
    input_names
        The names that ``elasticities(terms=...)`` takes for the inputs, without any controls.
    exit_count
        The number of exits in the probit of survival, or 0 if there is no probit.
    """

    coefficients: Array
    mean_elasticities: Array
    criterion: Array
    is_root: Array
    response: Array
    chosen: int
    elasticity_std_errors: Array
    cragg_donald: float
    nobs_second_stage: int
    input_names: list[str]
    exit_count: int
