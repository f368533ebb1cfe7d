"""Units as people type them, turned into a scale and an offset once, at the border."""

import functools
import math
import re
import sys
import unicodedata
from typing import Any, NamedTuple

from hxwatch.core.errors import InputError, excerpt

_SPELLINGS = {
    **dict.fromkeys(("c", "°c", "degc", "degreec", "degreesc", "celsius", "oc"), "degC"),
    **dict.fromkeys(("f", "°f", "degf", "degreef", "degreesf", "fahrenheit"), "degF"),
    **dict.fromkeys(("", "1", "-", "fnu", "ntu", "counts"), "dimensionless"),
    **dict.fromkeys(("%", "vol%", "wt%", "%t"), "percent"),
    **dict.fromkeys(("lpm", "l/min"), "L/min"),
    **dict.fromkeys(("lph", "l/h", "l/hr"), "L/h"),
    **{unit.lower(): unit for unit in ("kPa", "hPa", "Pa", "bar", "psi", "kW", "mL/min", "kg/h", "kg/s")},
    "gpm": "gallon/min",
    "°": "degree",
}
_NUMBER = re.compile(r"\s*(?:±|\+/-)?\s*([-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
# Only plain products and small powers reach pint, whose parser would work out 9**9**9.
_PLAIN_UNIT = re.compile(r"(?:[^\W\d]|[ */()]|\^-?\d(?![\d^*])|\^-?\d\*(?!\*)|^1/)+")


class Conversion(NamedTuple):
    """value in the target unit = scale × value + offset."""

    scale: float
    offset: float


@functools.cache
def _registry() -> Any:
    # pint imports SciPy wherever it finds it, for features unused here; the edge must stay small.
    hide_scipy = "scipy" not in sys.modules
    if hide_scipy:
        sys.modules["scipy"] = None  # type: ignore[assignment]
    try:
        import pint
    finally:
        if hide_scipy:
            del sys.modules["scipy"]
    return pint.UnitRegistry()


def _respell(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit.replace("º", "°").replace("˚", "°")).strip().replace("−", "-")
    if known := _SPELLINGS.get(text.lower().replace(" ", "")):
        return known
    text = re.sub(r"[·⋅.]", "*", text).replace("**", "^").replace("°C", "degC").replace("°F", "degF")
    text = re.sub(r"(?<=[a-zA-Z])(-?[1-4])(?![\dO])", r"^\1", text)
    # Engineers write W/m²K and J/kgK for what is W/(m²·K) and J/(kg·K).
    return re.sub(r"/\s*(m\^2|m|kg)[ *]?(K|degC)$", r"/\1/\2", text)


@functools.lru_cache(maxsize=1024)
def conversion(unit: str, target: str) -> Conversion | None:
    """How to turn `unit` into `target`; None if they measure different things or `unit` is unknown.

    >>> conversion("m³/h", "L/h").scale.__round__(), conversion("bar", "degC")
    (1000, None)
    """
    source, target = _respell(unit), _respell(target)
    if len(source) > 40 or not _PLAIN_UNIT.fullmatch(source.replace("H2O", "HO")):
        return None
    try:
        zero, one = (float(_registry().Quantity(x, source).to(target).magnitude) for x in (0.0, 1.0))
    except Exception:  # pint's parser raises a dozen unrelated types
        return None
    return Conversion(float(f"{one - zero:.12g}") if zero else one, zero)


def split(text: str) -> tuple[float, str]:
    """The number and the unit of a quantity such as "0.23 m²"."""
    match = _NUMBER.fullmatch(text.replace("−", "-"))
    if not match or not math.isfinite(number := float(match[1].replace(",", "."))):
        raise InputError(f"{excerpt(text)} does not start with a number.")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", match[1]):
        raise InputError(f"The comma in {excerpt(text)} is ambiguous. Use a decimal point and no grouping.")
    return number, match[2].strip()


def quantity(text: str, target: str, *, difference: bool = False) -> float:
    """A quantity in `target` units. As a `difference`, "0.1 °C" and "0.1 K" are the same."""
    number, unit = split(text)
    found = conversion(unit, target) if unit or target == "1" else None
    if found is None:
        example = f"{number:g} { {'1': '%', 's': 'min'}.get(target, target) }"
        raise InputError(f'{excerpt(text)} lacks a fitting unit. Write it like "{example}".')
    return number * found.scale + (0.0 if difference else found.offset)
