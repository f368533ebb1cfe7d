"""ln K as film resistances in series, each a power of its Re and Pr: a Wilson plot with a prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hxwatch.core.arrays import Floats
from hxwatch.core.health.regression import Model, Term
from hxwatch.core.rigs.evaluation import Film

_CURVATURE = 0.03  # how far a real film may bend away from a power law


@dataclass(frozen=True)
class FilmLaw:
    """Centred on the points that it learns from. `priors` has, for each film, the (mean, σ) of each term."""

    wall: float
    centres: list[list[float]]
    priors: list[list[tuple[float, float]]]

    @classmethod
    def around(cls, films: Sequence[Film], conductance: Floats, wall: float) -> Self:
        total = float(np.exp(-np.log(conductance).mean()))
        wall = min(wall, total / 2)
        guesses = np.array([np.median(film.resistance) for film in films])
        known = bool(np.isfinite(guesses).all())
        shares = guesses / guesses.sum() if known else np.full(len(films), 1 / len(films))
        priors = [
            [
                (float(np.log(share * (total - wall))), 0.4 if known else 0.8),
                *((-float(np.median(power.exponent)), power.spread) for power in film.powers),
                (0.0, _CURVATURE),
            ]
            for film, share in zip(films, shares, strict=True)
        ]
        return cls(wall, [[float(np.log(power.base).mean()) for power in film.powers] for film in films], priors)

    def logarithms(self, films: Sequence[Film]) -> list[list[Floats]]:
        """Of each film's bases, from their centres."""
        return [
            [np.log(power.base) - centre for power, centre in zip(film.powers, centres, strict=True)]
            for film, centres in zip(films, self.centres, strict=True)
        ]

    def model(self, films: Sequence[Film], extra: Sequence[Term] = ()) -> tuple[Model, list[Term]]:
        """The model at these films, with `extra` linear terms added to it, and all its terms."""
        groups = [
            [Term(x, *prior) for x, prior in zip([np.ones_like(logs[0]), *logs, logs[0] ** 2], priors, strict=True)]
            for logs, priors in zip(self.logarithms(films), self.priors, strict=True)
        ]
        designs = [np.column_stack([term.column for term in group]) for group in groups]
        added = np.array([term.column for term in extra]).reshape(len(extra), len(designs[0])).T
        cuts = np.cumsum([len(group) for group in groups])

        def model(parameters: Floats) -> tuple[Floats, Floats]:
            *own, coefficients = np.split(parameters, cuts)
            resistances = [np.exp(design @ each) for design, each in zip(designs, own, strict=True)]
            total = self.wall + np.sum(resistances, axis=0)
            slopes = [-design * (r / total)[:, None] for design, r in zip(designs, resistances, strict=True)]
            return -np.log(total) + added @ coefficients, np.hstack([*slopes, added])

        return model, [*(term for group in groups for term in group), *extra]
