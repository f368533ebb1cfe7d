"""A simulated rig's own laws of heat transfer and friction."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hxwatch.core.arrays import Floats
from hxwatch.core.rigs.evaluation import Flow
from hxwatch.core.rigs.passage import Passage


@dataclass(frozen=True)
class FilmTruth:
    """How a film departs from the textbook: by `factor` at the usual flow, and by its own exponents."""

    factor: float
    reynolds_exponent: float
    prandtl_exponent: float
    curvature: float = 0.0

    @classmethod
    def random(cls, rng: np.random.Generator) -> Self:
        return cls(rng.uniform(0.85, 1.2), rng.uniform(0.55, 0.8), rng.uniform(0.3, 0.42), rng.uniform(-0.02, 0.02))

    def resistance(self, flow: Flow, usual: Flow, passage: Passage | None) -> Floats:
        """On the area that K refers to. Without a passage, the film is a typical one of water."""
        at_usual = passage.area_ratio / passage.alpha(usual) if passage else 1 / 3000
        speed = np.log(flow.mass / flow.fluid.viscosity * usual.fluid.viscosity / usual.mass)
        gain = np.exp(self.reynolds_exponent * speed + self.curvature * speed**2)
        gain *= (flow.fluid.prandtl / usual.fluid.prandtl) ** self.prandtl_exponent
        return np.asarray(at_usual / (self.factor * gain * flow.fluid.conductivity / usual.fluid.conductivity))


def pressure_drop(flow: Flow, usual: Flow) -> Floats:
    """12 kPa at the usual flow, with f as Re^−0.35."""
    fluid, mass = flow.fluid, flow.mass / usual.mass
    return 12e3 * mass**1.65 * (fluid.viscosity / usual.fluid.viscosity) ** 0.35 * usual.fluid.density / fluid.density
