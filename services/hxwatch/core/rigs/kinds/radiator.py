"""A panel that warms a room."""

import math

import numpy as np

from hxwatch.core.arrays import Bools, Floats
from hxwatch.core.rigs.evaluation import Evaluation, Film, Power, convective_film
from hxwatch.core.rigs.kind import Values
from hxwatch.core.rigs.kinds.one_stream import OneStream
from hxwatch.core.rigs.section import Section
from hxwatch.core.rigs.stream import read_stream


class Radiator(OneStream):
    name = "radiator"
    summary = "Radiator panel in a room"
    tables = ("liquid", "hot")
    geometry = ("area",)
    required = (("t_hot_in",), ("t_hot_out",), ("flow_hot",), ("t_ambient",))
    optional = ("t_wall", "dp_hot")
    results = (*OneStream.results, "alpha")

    def configure(self, top: Section, exchanger: Section) -> None:
        if "hot" in top and "liquid" in top:
            raise top.error("hot", "A radiator has one liquid. Keep either [liquid] or [hot].")
        self.test_side = "hot"
        self.streams = {"hot": read_stream(top, "hot" if "hot" in top else "liquid")}
        self.area = exchanger.size("area", "m^2", math.nan)
        self.conductance = "ua" if math.isnan(self.area) else "k"
        self.notes.append("With one stream there is no heat balance, so a drifting sensor can pass for fouling.")

    def sink(self, values: Values) -> Floats:
        return values["t_ambient"]

    def more_equations(self, x: Values, duty: Floats) -> Values:
        if "t_wall" not in x or math.isnan(self.area):
            return {}
        return {"alpha": duty / (self.area * (x["t_wall"] - x["t_ambient"]))}

    def compute(self, out: Evaluation, values: Values, suspended: Floats, stopped: Bools) -> None:
        flow = self.cool(out, values, suspended, stopped)
        out.withhold(out.unresolved("alpha"), ["alpha"])
        # The air holds most of the resistance, and free convection grows with the temperature difference.
        total = 1 / out[self.conductance]
        out.films = [
            convective_film(flow.mass / flow.fluid.viscosity, flow.fluid, 0.5, 0.1 * total),
            Film((Power(np.asarray(out["lmtd"]), 0.25, 0.12),), 0.9 * total),
        ]
