"""Provoke a message, check that it names a remedy, and run that remedy."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from support import small_panel

import panelfrontier as pf

PANEL = small_panel()
PLAIN = "y ~ log(k) + log(m) | firm"
POOLED = "y ~ log(k) + log(m)"
INSTRUMENTED = "y ~ log(k) + [log(m) ~ log(z)] | firm"
CORRELATED = "y ~ log(k) + endog(log(m) + age) | firm"
SMOOTH = "y ~ log(k) + s(log(m), bw=2.5) | firm"
TRENDS = "y ~ log(k) + log(m) | firm[year]"


def heard(call):
    """Return the call's value, which is None after an error, and the texts of the package's warnings and errors."""
    value = None
    errors = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value = call()
        except pf.PanelFrontierError as error:
            errors.append(str(error))
    texts = [str(each.message) for each in caught if issubclass(each.category, pf.PanelFrontierWarning)]
    return value, texts + errors


def quietly(call):
    """Return the value of a call that may warn, but must not raise an error."""
    value, texts = heard(call)
    assert value is not None, texts
    return value


def fit(formula, model=pf.PanelOLS, data=PANEL, fit_options=None, **options):
    options = {"time": "year"} | options
    return model.from_formula(formula, data, **options).fit(**fit_options or {})


def frontier(formula, data=PANEL, **options):
    return fit(formula, pf.StochasticFrontier, data, **options)


class Case(NamedTuple):
    """``problem`` identifies the message. ``remedies`` maps the words that name each remedy to a call that applies it.

    ``not_named`` are remedies that this fit would reject.
    """

    provoke: Callable
    problem: str
    remedies: dict[str, Callable]
    not_named: tuple[str, ...] = ()

    def check(self):
        texts = heard(self.provoke)[1]
        messages = [text for text in texts if self.problem in text]
        assert messages, texts
        for words in self.not_named:
            assert words not in messages[0]
        for words, remedy in self.remedies.items():
            assert words in messages[0]
            value, texts = heard(remedy)
            assert value is not None, texts
            assert not [text for text in texts if self.problem in text]
            if isinstance(value, pf.HypothesisTest):
                assert np.isfinite(value.pvalue), value


def each_of(cases):
    return pytest.mark.parametrize("case", cases.values(), ids=list(cases))
