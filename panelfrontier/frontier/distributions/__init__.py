"""Distributions of inefficiency. A new one is a subclass of ``ScaleFamily``, and an entry in ``DISTRIBUTIONS``."""

from panelfrontier.frontier.distributions.base import Distribution
from panelfrontier.frontier.distributions.closed_form import Exponential, HalfNormal, TruncatedNormal
from panelfrontier.frontier.distributions.scale_families import (
    Gamma,
    GeneralizedExponential,
    Lognormal,
    Rayleigh,
    Weibull,
)

DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "half-normal": HalfNormal,
    "exponential": Exponential,
    "truncated-normal": TruncatedNormal,
    "gamma": Gamma,
    "weibull": Weibull,
    "lognormal": Lognormal,
    "rayleigh": Rayleigh,
    "generalized-exponential": GeneralizedExponential,
}
