"""A stream's properties by every model, beside those that the user measured."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hxwatch.core.physics.fluids import Properties
from hxwatch.core.physics.nanofluid import MODELS
from hxwatch.core.rigs.stream import Stream

_FRESH = np.array(1.0)


class Listed(NamedTuple):
    property: str
    source: str
    value: float
    ratio_to_base: float
    in_use: bool


def list_properties(stream: Stream, celsius: float) -> Iterator[Listed]:
    temperature = np.array(celsius)
    for name, base in zip(Properties._fields, stream.base.at(temperature), strict=True):
        sources, in_use = {"base fluid": base}, "base fluid"
        if mixing := stream.mixing:
            in_use = getattr(mixing, name, "mixing rule")
            for model in MODELS.get(name, (in_use,)):
                chosen = replace(stream, mixing=replace(mixing, **{name: model}) if name in MODELS else mixing)  # type: ignore[arg-type]
                sources[model] = getattr(chosen.by_model(temperature, _FRESH), name)
        if name in stream.measured:
            sources[in_use := "measured"] = getattr(stream.properties(temperature, _FRESH), name)
        yield from (Listed(name, source, float(x), float(x / base), source == in_use) for source, x in sources.items())
