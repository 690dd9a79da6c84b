"""Test a variable of a panel for a unit root."""

from typing import Literal

from panelfrontier.arguments.checks import check_choice, check_switches, is_whole_number
from panelfrontier.arguments.types import ColumnLike, DataLike, Seed
from panelfrontier.bootstrap.draws import Draws
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.data.source import DataSource
from panelfrontier.design.request import ModelRequest
from panelfrontier.dynamic.unit_root import NAMES, unit_root_test
from panelfrontier.errors import FormulaError, PanelFrontierError
from panelfrontier.formula.grammar import parse_formula
from panelfrontier.models.pooled import PooledOLS


def unit_root(
    expression: str,
    data: DataLike,
    *,
    entity: ColumnLike | None = None,
    time: ColumnLike | None = None,
    method: Literal["cips", "ips"] = "cips",
    lags: int = 1,
    trend: bool = False,
    reps: int = 2000,
    seed: Seed = 0,
) -> HypothesisTest:
    """Test that a variable has a unit root in every firm of a balanced panel.

    Parameters
    ----------
    expression : str
        The variable, written as in a formula, such as ``"log(gsp)"`` or ``"diff(log(gsp))"``.
    data : DataFrame
        A pandas or polars frame. It is never changed.
    entity, time : str, Series or array, optional
        The firm and the time variable. They default to the levels of a two-level index.
    method : {"cips", "ips"}, default "cips"
        Pesaran's (2007) test, which allows for a shock that is common to the firms, or that of Im, Pesaran and Shin
        (2003), which assumes that the firms are independent.
    lags : int, default 1
        The number of lagged changes in each firm's Dickey-Fuller regression.
    trend : bool, default False
        Give each firm a linear trend, in addition to its constant.
    reps : int, default 2000
        The number of simulated panels from which the p-value is computed.
    seed : int, Generator or None, default 0
        The seed of that simulation.

    Returns
    -------
    HypothesisTest
        The statistic is the mean of the firms' t ratios. A low value is evidence against the unit root.

    Notes
    -----
    The p-value is the share of simulated panels of independent random walks, of the same size as the data, whose
    statistic is at least as low. See :doc:`/guide/tests`.

    References
    ----------
    Im, K. S., M. H. Pesaran and Y. Shin (2003). Testing for unit roots in heterogeneous panels. Journal of Econometrics
    115, 53-74.

    Pesaran, M. H. (2007). A simple panel unit root test in the presence of cross-section dependence. Journal of Applied
    Econometrics 22, 265-312.

    Examples
    --------
    >>> import panelfrontier as pfr
    >>> data = pfr.datasets.simulate_dynamic(firms=30, periods=40)
    >>> test = pfr.unit_root("y", data, entity="firm", time="year")
    >>> round(test.statistic, 2), test.pvalue < 0.01
    (-3.29, True)
    """
    check_choice("method", method, NAMES)
    check_switches(trend=trend)
    if not is_whole_number(lags, minimum=0):
        raise PanelFrontierError(f"lags must be a whole number, 0 or more; got {lags!r}.")
    if not isinstance(expression, str) or "~" in expression:
        raise FormulaError("unit_root() takes one variable as text, such as 'log(y)', and then the data.")
    draws = Draws(reps, seed)
    request = ModelRequest(parse_formula(f"{{{expression}}} ~ 1"), DataSource(data), needs_initial_periods=True)
    design = PooledOLS(request, None, entity=entity, time=time)._design
    return unit_root_test(design, method, int(lags), bool(trend), draws)
