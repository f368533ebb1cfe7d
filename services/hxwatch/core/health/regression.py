"""Least squares with Gaussian priors: few points lean on the prior, and many overrule it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hxwatch.core.arrays import Floats

Model = Callable[[Floats], tuple[Floats, Floats]]
"""Parameters in; predictions and their Jacobian out."""


class Term(NamedTuple):
    """A column of a linear model, with the prior mean and σ of its coefficient."""

    column: Floats
    mean: float
    sigma: float


class Prediction(NamedTuple):
    value: Floats
    sigma: Floats


@dataclass(frozen=True)
class Fit:
    """`misfit` is the σ of what the model cannot describe."""

    parameters: Floats
    covariance: Floats
    misfit: float

    def predict(self, model: Model) -> Prediction:
        value, jacobian = model(self.parameters)
        return Prediction(value, np.sqrt(((jacobian @ self.covariance) * jacobian).sum(axis=1) + self.misfit**2))


def linear(terms: Sequence[Term]) -> Model:
    design = np.column_stack([term.column for term in terms])
    return lambda parameters: (design @ parameters, design)


def fit(model: Model, terms: Sequence[Term], measured: Floats, scatter: Floats, least_misfit: float) -> Fit:
    """Damped Gauss–Newton. The misfit grows until it and `scatter` account for the residuals."""
    prior, sigma = np.array([term.mean for term in terms]), np.array([term.sigma for term in terms])
    parameters, misfit = prior, least_misfit
    for step in range(24):
        predicted, jacobian = model(parameters)
        weights, scaled = 1 / (scatter**2 + misfit**2), jacobian * sigma
        inverse = np.linalg.inv(scaled.T @ (scaled * weights[:, None]) + np.eye(len(prior)))
        residuals = measured - predicted
        move = inverse @ (scaled.T @ (weights * residuals) - (parameters - prior) / sigma)
        parameters = parameters + sigma * move / max(1.0, np.abs(move).max())
        freedom = len(measured) - (len(prior) - np.trace(inverse))
        if step in (10, 14, 18) and freedom > 1:
            misfit = max(least_misfit, float(np.sqrt(max((residuals**2).sum() / freedom - np.median(scatter**2), 0))))
    return Fit(parameters, inverse * np.outer(sigma, sigma), misfit)
