"""A liquid that gives its heat to a sink of one temperature, so that the capacity ratio is zero."""

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from hxwatch.core.arrays import Bools, Floats
from hxwatch.core.physics.exchanger import lmtd
from hxwatch.core.quality import Flag, Quality
from hxwatch.core.rigs.evaluation import Evaluation, Flow
from hxwatch.core.rigs.kind import Kind, Values


class OneStream(Kind):
    drives = ("flow_hot",)
    results: ClassVar[tuple[str, ...]] = ("k", "effectiveness", "ntu", "duty", "ua", "lmtd", "pumping_power")

    @abstractmethod
    def sink(self, values: Values) -> Floats:
        """The temperature that the liquid tends to."""

    def sink_bound(self, values: Values) -> Floats:
        shifted = {name: values[name] + self.bound(name, values) for name in self.inputs}
        return np.abs(self.sink(shifted) - self.sink(values))

    def more_equations(self, x: Values, duty: Floats) -> Values:
        return {}

    def cool(self, out: Evaluation, values: Values, suspended: Floats, stopped: Bools) -> Flow:
        """Add the common results, and give the liquid's flow."""
        stream = self.streams[self.test_side]
        mean = (values["t_hot_in"] + values["t_hot_out"]) / 2
        fluid = stream.properties(mean, suspended)
        out.flag(Flag.PROPERTIES_EXTRAPOLATED, stream.base.extrapolated(mean))
        mass_per_reading = self.mass_per_reading("flow_hot", self.test_side, values["t_hot_in"], suspended)

        def equations(x: Values) -> Values:
            sink = self.sink(x)
            drop, inlet_difference = x["t_hot_in"] - x["t_hot_out"], x["t_hot_in"] - sink
            duty = x["flow_hot"] * mass_per_reading * fluid.heat_capacity * drop
            log_mean = lmtd(inlet_difference, x["t_hot_out"] - sink)
            results = {"duty": duty, "lmtd": log_mean, "ua": duty / log_mean}
            results |= {"effectiveness": drop / inlet_difference, "ntu": drop / log_mean}
            if not math.isnan(self.area):
                results["k"] = results["ua"] / self.area
            if "dp_hot" in x:
                results["pumping_power"] = x["dp_hot"] * x["flow_hot"] * mass_per_reading / fluid.density
            return {**results, **self.more_equations(x, duty)}

        out.add(self.propagate(equations, values))
        flow = out.flows["hot"] = Flow(values["flow_hot"] * mass_per_reading, fluid)
        self._judge(out, values, stopped)
        return flow

    def _judge(self, out: Evaluation, values: Values, stopped: Bools) -> None:
        inlet, outlet, sink = values["t_hot_in"], values["t_hot_out"], self.sink(values)
        at_inlet, at_outlet = self.bound("t_hot_in", values), self.bound("t_hot_out", values)
        at_sink = self.sink_bound(values)
        duties = ("duty", "pumping_power")
        out.refuse(Quality.IDLE, stopped)
        out.refuse(Quality.INCOMPLETE, self.lacking(values) | np.isnan(sink), keep=duties)
        out.refuse(Quality.IDLE, np.abs(inlet - sink) <= at_inlet + at_sink)
        out.refuse(Quality.REVERSED, (inlet < sink) | (outlet - inlet > at_inlet + at_outlet), keep=duties)
        out.refuse(Quality.CROSSED, sink - outlet > at_outlet + at_sink, keep=duties)
        out.refuse(Quality.PINCHED, outlet - sink <= at_outlet + at_sink, keep=(*duties, "effectiveness"))
        out.refuse(Quality.UNRESOLVED, out.unresolved("ua"), keep=(*duties, "lmtd"))
