"""How the clean rig behaves: its K, its standing heat imbalance and its pressure drops."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hxwatch.core.arrays import Bools, Floats
from hxwatch.core.health.film_law import FilmLaw
from hxwatch.core.health.points import Point, stack
from hxwatch.core.health.regression import Fit, Model, Term, fit, linear
from hxwatch.core.rigs.evaluation import Evaluation
from hxwatch.core.rigs.kind import Kind, Values

MOST_IMBALANCE = 0.35
_LEAST_MISFIT = {"conductance": 0.003, "balance": 0.002, "dp_hot": 0.005, "dp_cold": 0.005}
_CHANNEL_ERROR = 1.5  # standard uncertainties: data sheets are not always kept
_ROOM = 21.0
_FAR = np.log(1.3)


class Deviation(NamedTuple):
    """ln(measured/clean), with the σ of the measurement's scatter and that of the clean value."""

    value: Floats
    scatter: Floats
    bias: Floats
    clean: Floats


def log_shifts(out: Evaluation, aspect: str, kind: Kind) -> Floats:
    """Of ln K, or of ln(hot duty/cold duty), for a standard error of each input."""
    if aspect == "balance":
        return out.shifts["duty_hot"] / out["duty_hot"] - out.shifts["duty_cold"] / out["duty_cold"]
    return out.shifts[kind.conductance] / out[kind.conductance]


def _observe(kind: Kind, out: Evaluation, values: Values, errors: Values) -> dict[str, tuple[Floats, Floats]]:
    """Each aspect's logarithm and its scatter."""

    def relative(name: str) -> Floats:
        return kind.scatter(out, name, values, errors) / out[name]

    observed = {"conductance": (np.log(out[kind.conductance]), relative(kind.conductance))}
    if "imbalance" in out.results:
        balance = np.log(out["duty_hot"] / out["duty_cold"])
        observed["balance"] = balance, np.hypot(relative("duty_hot"), relative("duty_cold"))
    for name in ("dp_hot", "dp_cold"):
        if name in kind.inputs:
            observed[name] = np.log(values[name]), errors[name] / values[name]
    return observed


class Baseline:
    """Fitted to the clean points. They are kept as read, so a better calibration applies to them too."""

    def __init__(self, kind: Kind, points: Sequence[Point]) -> None:
        self.kind = kind
        self.fits: dict[str, Fit] = {}
        with np.errstate(all="ignore"):
            _, _, out = self._evaluate(points)
            points = [point for point, k in zip(points, out[kind.conductance], strict=True) if k > 0]
            if points:
                self._fit(*self._evaluate(points))

    def _evaluate(self, points: Sequence[Point]) -> tuple[Values, Values, Evaluation]:
        names = list(self.kind.channels)
        raw = stack([point.raw_means for point in points], names)
        values = {name: channel.convert(raw[name]) for name, channel in self.kind.channels.items()}
        out = self.kind.evaluate(values, np.array([point.suspended for point in points]))
        return values, stack([point.errors for point in points], names), out

    def _fit(self, values: Values, errors: Values, out: Evaluation) -> None:
        conductance = out[self.kind.conductance]
        self.conductance = float(np.exp(np.log(conductance).mean()))
        wall = self.kind.wall_resistance if self.kind.conductance == "k" else 0.0
        self.law = FilmLaw.around(out.films, conductance, wall)
        self.ranges = [(logs[0].min(), logs[0].max()) for logs in self.law.logarithms(out.films)]
        self.leak = 0.02 + float(np.nan_to_num(np.abs(np.median(out["imbalance"]))))
        self.leak_scale = float(np.median(np.abs(self._leaks(values, out)[0]))) + 1e-12
        for aspect, (measured, scatter) in _observe(self.kind, out, values, errors).items():
            model, terms = self._model(aspect, values, out)
            rows = np.isfinite(measured + scatter + model(np.array([term.mean for term in terms]))[0])
            if rows.any():
                self.fits[aspect] = fit(_only(model, rows), terms, measured[rows], scatter[rows], _LEAST_MISFIT[aspect])

    def _leaks(self, values: Values, out: Evaluation) -> list[Floats]:
        """In proportion to the share of the duty that each side, and a warmer room, would leak."""
        if "t_cold_in" not in self.kind.inputs:
            return [np.zeros(len(out.quality))]
        warmth = [(values[f"t_{side}_in"] + values[f"t_{side}_out"]) / 2 - _ROOM for side in ("hot", "cold")]
        return [*(each / out["duty"] for each in warmth), 5 / out["duty"]]

    def _model(self, aspect: str, values: Values, out: Evaluation) -> tuple[Model, list[Term]]:
        one = np.ones(len(out.quality))
        if aspect.startswith("dp_"):
            reynolds, prandtl, _ = self.law.logarithms(out.films)[aspect == "dp_cold"]
            terms = [Term(one, 8, 20), Term(reynolds, 1.7, 0.4), Term(prandtl, 1.85, 0.3), Term(reynolds**2, 0, 0.1)]
            return linear(terms), terms
        # A constant error in a channel moves the results by a different amount at each operating point.
        terms = [Term(shift, 0, _CHANNEL_ERROR) for shift in log_shifts(out, aspect, self.kind)]
        leak = self.leak if aspect == "balance" else self.leak / 2
        terms += [Term(each / self.leak_scale, 0, leak) for each in self._leaks(values, out)]
        if aspect == "conductance":
            return self.law.model(out.films, terms)
        terms.append(Term(one, 0, 0.2))
        return linear(terms), terms

    def compare(self, values: Values, errors: Values, out: Evaluation) -> dict[str, Deviation]:
        deviations = {}
        for aspect, (measured, scatter) in _observe(self.kind, out, values, errors).items():
            if aspect in self.fits:
                clean, bias = self.fits[aspect].predict(self._model(aspect, values, out)[0])
                value = np.where(np.isfinite(measured - clean), measured - clean, np.nan)
                deviations[aspect] = Deviation(value, scatter, bias, np.exp(clean))
        return deviations

    def far(self, out: Evaluation) -> Bools:
        """Rows whose flows are well outside those that it learned."""
        pairs = zip(self.law.logarithms(out.films), self.ranges, strict=True)
        return np.asarray(np.any([(x < low - _FAR) | (x > high + _FAR) for (x, *_), (low, high) in pairs], axis=0))


def _only(model: Model, rows: Bools) -> Model:
    def some(parameters: Floats) -> tuple[Floats, Floats]:
        predicted, jacobian = model(parameters)
        return predicted[rows], jacobian[rows]

    return some
