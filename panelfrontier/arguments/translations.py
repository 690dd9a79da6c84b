"""Translate the options of R and Stata, so that an error can say how the same thing is written in this package.

For example, ``uhet="~ age"`` gets the advice "For uhet, write skedastic='age'." Advice starts with a space, so that
it can be appended to a message. The names in the tables below are in the form that ``plain_spelling`` gives.

R's names come from the packages frontier, sfaR, Benchmarking, prodest and plm. Stata's come from frontier, xtfrontier,
sfpanel, dea, prodest and xtreg.
"""

import re
from collections.abc import Callable, Collection
from typing import NamedTuple


class _Call(NamedTuple):
    """A kind of call in this package, such as the constructor of a model or its fit().

    ``markers`` are options that no other kind of call takes. ``description`` tells the user where such options go.
    """

    markers: set[str]
    description: str

    def matches(self, known: Collection[str]) -> bool:
        """Tell whether a call that takes the ``known`` options is of this kind."""
        return not self.markers.isdisjoint(known)


_FRONTIER = _Call({"noise_skedastic"}, "when you build a StochasticFrontier")
_FRONTIER_OR_CLASSES = _Call({"noise_skedastic", "classes"}, "when you build a StochasticFrontier")
_MIXTURE = _Call({"membership"}, "when you build a LatentClassFrontier")
_LATENT_CLASS = _Call({"classes"}, "when you build a LatentClassFrontier")
_PANEL_OLS = _Call({"time_effects"}, "when you build a PanelOLS")
_INSTRUMENTED_GLS = _Call({"instruments"}, "when you build a RandomEffects or HausmanTaylor model")
_MODEL = _Call({"cost"}, "when you build the model")
_DEA = _Call({"orientation"}, "when you build the model with DEA.from_formula")
_PROXY = _Call({"proxy"}, "when you build a ProductionFunction")
_FIT = _Call({"cov_type"}, "in the model's fit()")
_LIKELIHOOD_FIT = _Call({"start_params"}, "in the fit() of a likelihood frontier")

# For each option, each of its values and the names of that value in other programs.
_VALUE_SYNONYMS: dict[str, dict[str, tuple[str, ...]]] = {
    "distribution": {
        "half-normal": ("hnormal", "hnorm", "h"),
        "truncated-normal": ("tnormal", "tnorm", "truncnorm", "truncnormal", "truncated", "t"),
        "exponential": ("exp", "e"),
        "gamma": (),
        "weibull": (),
        "lognormal": ("lnorm",),
        "rayleigh": (),
        "generalized-exponential": ("genexponential", "genexp", "generalisedexponential"),
    },
    "heterogeneity": {"fixed": ("tfe", "fe", "within"), "random": ("tre", "re")},
    "returns": {
        "variable": ("vrs", "bcc"),
        "constant": ("crs", "ccr"),
        "non-increasing": ("drs", "nirs", "decreasing"),
        "non-decreasing": ("irs", "ndrs", "increasing"),
    },
    "orientation": {"input": ("in", "i", "io"), "output": ("out", "o", "oo")},
    "cov_type": {
        "unadjusted": ("nonrobust", "iid", "oim", "ols"),
        "robust": ("hc0", "hc1", "hetero", "white", "white1"),
        "clustered": ("cluster", "arellano", "vcovhc"),
        "kernel": ("scc", "xtscc", "vcovscc"),
        "autocorrelated": ("nw", "neweywest", "vcovnw"),
        "pcse": ("panelcorrected", "beckkatz", "bk", "vcovbk", "xtpcse"),
    },
    "instruments": {"ec2sls": ("baltagi",), "g2sls": ("bvk",), "ht": ("baltagi",), "am": ("amacurdy",)},
    "method": {
        "regression": ("aux", "mundlak"),
        "contrast": ("chisq",),
        "conditional": ("jlms", "bc"),
        "op": ("olleypakes",),
        "lp": ("levinsohnpetrin", "levpet"),
        "acf": ("ackerbergcavesfrazer",),
    },
}

_UNIFORM = (
    "The uniform distribution is left out, since it is symmetric and only kurtosis distinguishes it from noise. "
    "Try 'half-normal'."
)
_LAPLACE = (
    "The truncated skewed Laplace is left out, since it reduces to the exponential at both ends of its extra "
    "parameter's range. Try 'exponential' or 'gamma'."
)
# For each option, the values in other programs that have no counterpart in this package, and the reason.
_UNSUPPORTED_VALUES = {
    "distribution": {"uniform": _UNIFORM, "tslaplace": _LAPLACE, "truncatedskewedlaplace": _LAPLACE},
    "returns": {"fdh": "For the free disposal hull, pass convex=False to DEA."},
}

_WITH_FIRM = "with | firm in the formula"
_DECAY = f"decay=True, {_WITH_FIRM} and time="
# The values of model= in plm and in sfpanel.
_MODELS = {
    "within": f"PanelOLS, {_WITH_FIRM}",
    "fe": f"PanelOLS, {_WITH_FIRM}",
    "random": f"RandomEffects, {_WITH_FIRM}",
    "re": f"RandomEffects, {_WITH_FIRM}",
    "between": f"BetweenOLS, {_WITH_FIRM}",
    "be": f"BetweenOLS, {_WITH_FIRM}",
    "fd": f"FirstDifferenceOLS, {_WITH_FIRM} and time=",
    "pooling": "PooledOLS",
    "ht": f"HausmanTaylor, {_WITH_FIRM} and endog() around the regressors that are correlated with the firm effect",
    "pgmm": "DynamicPanel, with dynamic='difference' or dynamic='system'",
    "onestep": "DynamicPanel, with steps=1",
    "twosteps": "DynamicPanel, with steps=2",
    "tfe": f"StochasticFrontier with heterogeneity='fixed', {_WITH_FIRM}",
    "tre": f"StochasticFrontier with heterogeneity='random', {_WITH_FIRM}",
    "pl81": f"StochasticFrontier with distribution='half-normal', {_WITH_FIRM}",
    "bc88": f"StochasticFrontier with distribution='truncated-normal', {_WITH_FIRM}",
    "bc92": f"StochasticFrontier with distribution='truncated-normal', {_DECAY}",
    "bc95": "StochasticFrontier with mu='z', and no | firm in the formula",
}


def plain_spelling(name: object) -> str:
    """Drop case and punctuation, so that ``timeEffect``, ``time_effect`` and ``time.effect`` are one name."""
    return re.sub(r"[\W_]", "", str(name).casefold())


def translate_value(option: str, value: object, choices: Collection[str]) -> str | None:
    """Find the choice that a value from R or Stata stands for."""
    for choice, synonyms in _VALUE_SYNONYMS.get(option, {}).items():
        if choice in choices and plain_spelling(value) in (*synonyms, plain_spelling(choice)):
            return choice
    return None


def why_unsupported(option: str, value: object) -> str:
    """Explain why a value from R or Stata has no counterpart, or return an empty string."""
    reason = _UNSUPPORTED_VALUES.get(option, {}).get(plain_spelling(value))
    return f" {reason}" if reason else ""


def _terms_code(value: object) -> str:
    """Write R's ``~ a + b``, or Stata's ``a b``, as the string ``'a + b'``."""
    if not isinstance(value, str):
        return "'z1 + z2'"
    text = value.strip().removeprefix("~").strip()
    is_varlist = re.fullmatch(r"[\w\s]+", text)
    return repr(" + ".join(text.split()) if is_varlist else text)


def _choice_code(option: str, value: object) -> str:
    """Write an option with the translated value, or list its choices if the value has no translation."""
    choices = _VALUE_SYNONYMS[option]
    choice = translate_value(option, value, choices)
    if choice:
        return f"{option}={choice!r}"
    return f"{option}= with one of {', '.join(map(repr, choices))}"


def _instruments_code(value: object) -> str:
    """Translate plm's inst.method."""
    if plain_spelling(value) == "baltagi":
        return "instruments='ec2sls' for RandomEffects, or instruments='ht' for HausmanTaylor"
    if plain_spelling(value) == "bms":
        return "instruments='bms'"
    return _choice_code("instruments", value)


def _returns_code(value: object) -> str:
    """Translate the returns to scale of R's Benchmarking and of Stata's dea."""
    return "convex=False" if plain_spelling(value) == "fdh" else _choice_code("returns", value)


def _index_code(value: object) -> str:
    """Translate plm's index, which names the firm and the time variable."""
    if isinstance(value, (list, tuple)) and len(value) == 2:
        return f"entity={value[0]!r}, time={value[1]!r}"
    return "entity='firm', time='year'"


def _effect_code(value: object) -> str:
    """Translate plm's effect, which is "individual", "time" or "twoways"."""
    options = {"individual": "entity_effects=True", "time": "time_effects=True"}
    return options.get(plain_spelling(value), "entity_effects=True, time_effects=True")


def _count_code(option: str, value: object) -> str:
    return f"{option}={value}" if isinstance(value, int) else f"{option}="


def _column_code(option: str, value: object) -> str:
    return f"{option}={value!r}" if isinstance(value, str) else f"{option}="


def _cluster_code(value: object) -> str:
    return f"cov_type='clustered', {_column_code('clusters', value)}"


def _is_false(value: object) -> bool:
    return plain_spelling(value) in ("false", "f", "0")


def _is_minus_one(value: object) -> bool:
    return str(value) in ("-1", "-1.0")


class _ForeignOption(NamedTuple):
    """An option of R or Stata.

    ``names`` are its names in those programs, and ``call`` is the kind of call that takes its counterpart in this
    package. ``write`` turns the option's value into the code for that counterpart.
    """

    names: tuple[str, ...]
    call: _Call
    write: Callable[[object], str]


_FOREIGN_OPTIONS = [
    _ForeignOption(("udist", "dist"), _FRONTIER_OR_CLASSES, lambda value: _choice_code("distribution", value)),
    _ForeignOption(("uhet", "usigma"), _FRONTIER_OR_CLASSES, lambda value: f"skedastic={_terms_code(value)}"),
    _ForeignOption(("vhet", "vsigma"), _FRONTIER, lambda value: f"noise_skedastic={_terms_code(value)}"),
    _ForeignOption(
        ("muhet", "emean", "cm"), _FRONTIER, lambda value: f"mu={_terms_code(value)}, distribution='truncated-normal'"
    ),
    _ForeignOption(
        ("truncnorm",),
        _FRONTIER,
        lambda value: "distribution='half-normal'" if _is_false(value) else "distribution='truncated-normal'",
    ),
    _ForeignOption(("pweight", "pweights", "pw"), _FRONTIER, lambda value: _column_code("weights", value)),
    _ForeignOption(("timeeffect",), _FRONTIER, lambda value: "decay=False" if _is_false(value) else _DECAY),
    _ForeignOption(("tvd",), _FRONTIER, lambda value: f"distribution='truncated-normal', {_DECAY}"),
    _ForeignOption(("ti",), _FRONTIER, lambda value: f"distribution='truncated-normal', {_WITH_FIRM}"),
    _ForeignOption(("ineffdecrease",), _MODEL, lambda value: f"cost={_is_false(value)}"),
    _ForeignOption(("cost",), _MODEL, lambda value: f"cost={bool(value)}"),
    _ForeignOption(("s",), _MODEL, lambda value: f"cost={_is_minus_one(value)}"),
    _ForeignOption(("thet",), _MIXTURE, lambda value: f"membership={_terms_code(value)}"),
    _ForeignOption(("lcmclasses",), _LATENT_CLASS, lambda value: _count_code("classes", value)),
    _ForeignOption(("maxit", "itermax", "iterate"), _LIKELIHOOD_FIT, lambda value: _count_code("maxiter", value)),
    _ForeignOption(
        ("start", "startval"), _LIKELIHOOD_FIT, lambda value: "start_params= with a value for each entry of params"
    ),
    _ForeignOption(("index",), _MODEL, _index_code),
    _ForeignOption(("effect",), _PANEL_OLS, _effect_code),
    _ForeignOption(("instmethod",), _INSTRUMENTED_GLS, _instruments_code),
    _ForeignOption(("ec2sls",), _INSTRUMENTED_GLS, lambda value: "instruments='ec2sls'"),
    _ForeignOption(("amacurdy",), _INSTRUMENTED_GLS, lambda value: "instruments='am'"),
    _ForeignOption(("sx",), _PROXY, lambda value: f"state={_terms_code(value)}"),
    _ForeignOption(("px",), _PROXY, lambda value: f"proxy={_terms_code(value)}"),
    _ForeignOption(("poly",), _PROXY, lambda value: _count_code("degree", value)),
    _ForeignOption(("attrition",), _PROXY, lambda value: "exit=True"),
    _ForeignOption(("acf",), _PROXY, lambda value: "method='acf'"),
    _ForeignOption(("rts",), _DEA, _returns_code),
    _ForeignOption(("orientation", "ort"), _DEA, lambda value: _choice_code("orientation", value)),
    _ForeignOption(("vcov",), _FIT, lambda value: _choice_code("cov_type", value)),
    _ForeignOption(("cluster",), _FIT, _cluster_code),
]

_NOT_SIMULATED = "Leave it out. The likelihood is computed by quadrature, not by simulation."
# Options of R and Stata whose counterpart in this package is not an option.
_ADVICE_WITHOUT_OPTION = {
    "subset": "Select the rows of the data first.",
    "noconstant": "For no intercept, write 0 + in the formula.",
    "absorb": (
        "In PanelOLS, name the effects in the fixed-effects part of the formula (after |), as in y ~ x | firm + year."
    ),
    "fweight": "There are no frequency weights. Repeat the rows, as in data.loc[data.index.repeat(data['n'])].",
    "free": "List every input in the formula. Those that state= does not name are free.",
    "wscale": "Leave it out. Weights are always scaled to a mean of 1.",
    "simtype": _NOT_SIMULATED,
    "nsim": _NOT_SIMULATED,
    "nsimulations": _NOT_SIMULATED,
    "logdepvar": "Leave it out, and write the log in the formula, as in log(y) ~ log(x).",
}


def _vce_code(value: object, known: Collection[str]) -> str:
    """Translate vce(). After xtreg, vce(robust) clusters by firm. After a frontier it is the plain sandwich."""
    kind, _, column = str(value).strip().partition(" ")
    if kind == "robust" and _LIKELIHOOD_FIT.matches(known):
        return "cov_type='robust', df_correction='stata'"
    if kind not in ("robust", "cluster"):
        return _choice_code("cov_type", kind)
    clusters = f", clusters={column.strip()!r}" if column else ""
    return f"cov_type='clustered'{clusters}, df_correction='stata'"


def _advice(keyword: str, code: str, call: _Call, known: Collection[str]) -> str:
    """Tell the user to write some code, and where to write it if it belongs in another call."""
    if call.matches(known):
        return f" For {keyword}, write {code}."
    return f" For {keyword}, {call.description}, write {code}."


def translate_option(keyword: str, value: object, known: Collection[str]) -> str:
    """Return advice on how to write an option of R or Stata, or an empty string if it is not one.

    ``known`` are the options of the call that was given ``keyword``.
    """
    name = plain_spelling(keyword)
    if name in _ADVICE_WITHOUT_OPTION:
        return f" {_ADVICE_WITHOUT_OPTION[name]}"
    if name in ("udist", "dist") and why_unsupported("distribution", value):
        return why_unsupported("distribution", value)
    if name in ("fe", "re", "be"):
        return f" For {keyword}, use {_MODELS[name]}."
    if name == "model" and plain_spelling(value) in _MODELS:
        return f" For model={value!r}, use {_MODELS[plain_spelling(value)]}."
    if name == "vce":
        return _advice(keyword, _vce_code(value, known), _FIT, known)
    if name in ("cost", "prices") and _DEA.matches(known):
        return " Write cost as the input, or pass the prices of the inputs to the result's cost_efficiency()."
    has_time_effects = _PANEL_OLS.matches(known)
    if name == "timeeffects" and not has_time_effects:
        return " For time effects, add dummies to the formula, as in C(year)."
    for option in _FOREIGN_OPTIONS:
        if name in option.names:
            advice = _advice(keyword, option.write(value), option.call, known)
            # In R's frontier this name means that inefficiency changes over time, but it may also be a misspelling.
            if name == "timeeffect" and has_time_effects:
                advice += " For time fixed effects, write time_effects=True."
            return advice
    return ""
