"""Write the built-in liquids' tables from CoolProp and thermo. Run it from the repository's root.

A mixture with water is the ideal mixture of the pure liquids, times the excess that CoolProp's data for
that mixture show. Beyond those data the excess is held in temperature and fades towards the pure solute.
"""

import json
from pathlib import Path

import numpy as np
from CoolProp.CoolProp import PropsSI
from thermo import Chemical

OUTPUT = Path("services/hxwatch/core/physics/fluid_tables.json")
KELVIN = 273.15
COOLPROP = {"density": "D", "heat_capacity": "C", "conductivity": "L", "viscosity": "V"}
THERMO = {"density": "rhol", "heat_capacity": "Cpl", "conductivity": "kl", "viscosity": "mul"}
MIXTURES = {
    "glycerol": ("glycerol", "MGL"),
    "ethylene-glycol": ("ethylene glycol", "MEG"),
    "propylene-glycol": ("1,2-propanediol", "MPG"),
}
DATA_FRACTION = 0.6  # where CoolProp's mixtures end
FRACTIONS = np.arange(21) / 20


def water(output, celsius, quality=0):
    return PropsSI(output, "T", max(celsius, 0.01) + KELVIN, "Q", quality, "Water")


def water_table():
    grid = range(0, 301, 2)
    columns = {prop: [water(output, t) for t in grid] for prop, output in COOLPROP.items()}
    columns["surface_tension"] = [water("I", t) for t in grid]
    columns["vapour_pressure"] = [water("P", t) for t in grid]
    columns["vapour_density"] = [water("D", t, 1) for t in grid]
    columns["latent_heat"] = [water("H", t, 1) - water("H", t) for t in grid]
    return pure_table(grid, columns, 0.0)


def isopropanol_table():
    grid = range(0, 151, 2)
    states = [Chemical("isopropanol", T=t + KELVIN, P=1e6) for t in grid]
    columns = {prop: [getattr(state, name) for state in states] for prop, name in THERMO.items()}
    columns["surface_tension"] = [state.sigma for state in states]
    columns["vapour_pressure"] = [state.Psat for state in states]
    columns["latent_heat"] = [state.Hvap for state in states]
    # Clapeyron's equation keeps the vapour consistent with the other two.
    columns["vapour_density"] = [
        1 / (1 / s.rhol + s.Hvap / (s.T * s.VaporPressure.T_dependent_property_derivative(s.T))) for s in states
    ]
    return pure_table(grid, columns, states[0].Tm - KELVIN)


def pure_table(grid, columns, freezing_point):
    return {
        "temperature": list(grid),
        "mass_fraction": [0.0],
        "trusted": [[grid[0], grid[-1]]],
        "freezing_point": [round(freezing_point, 1)],
        "properties": {prop: [rounded(column)] for prop, column in columns.items()},
    }


def mixture_table(solute, code):
    grid = range(-40, 151, 5)
    hottest = PropsSI("Tmax", f"INCOMP::{code}[0.2]") - KELVIN
    states = {t: Chemical(solute, T=t + KELVIN, P=1e6) for t in grid}
    melting = states[20].Tm - KELVIN

    def freezing(fraction):
        return PropsSI("T_freeze", f"INCOMP::{code}[{min(fraction, DATA_FRACTION)}]") - KELVIN

    def ideal(prop, t, fraction):
        pure = np.array([water(COOLPROP[prop], t), getattr(states[max(t, 0)], THERMO[prop])])
        weights = np.array([1 - fraction, fraction])
        if prop == "density":
            return 1 / (weights @ (1 / pure))
        return np.exp(weights @ np.log(pure)) if prop == "viscosity" else weights @ pure

    def value(prop, t, fraction):
        within = min(fraction, DATA_FRACTION)
        held = int(np.clip(t, np.ceil(freezing(within) / 5) * 5, hottest))
        if fraction == 0:
            return ideal(prop, t, 0)
        measured = PropsSI(COOLPROP[prop], "T", held + KELVIN, "P", 1e6, f"INCOMP::{code}[{within}]")
        fade = (1 - fraction) / (1 - within)
        return ideal(prop, t, fraction) * (measured / ideal(prop, held, within)) ** fade

    def surface_tension(t, fraction):
        solute_state = states[max(t, 0)]
        share = fraction / solute_state.rhol * ideal("density", t, fraction)
        return (share * solute_state.sigma**0.5 + (1 - share) * water("I", t) ** 0.5) ** 2

    def trusted(fraction):
        if fraction in (0, 1):
            return [0 if fraction == 0 else max(0, round(melting)), grid[-1]]
        return [round(freezing(fraction)), round(hottest)] if fraction <= DATA_FRACTION else [0, 0]

    properties = {p: [rounded([value(p, t, c) for t in grid]) for c in FRACTIONS] for p in COOLPROP}
    properties["surface_tension"] = [rounded([surface_tension(t, c) for t in grid]) for c in FRACTIONS]
    known_freezing = [round(freezing(c), 1) if c <= DATA_FRACTION else None for c in FRACTIONS[:-1]]
    return {
        "temperature": list(grid),
        "mass_fraction": FRACTIONS.tolist(),
        "trusted": [trusted(c) for c in FRACTIONS],
        "freezing_point": [*known_freezing, round(melting, 1)],
        "properties": properties,
    }


def rounded(values):
    return [float(f"{value:.6g}") for value in values]


if __name__ == "__main__":
    tables = {"water": water_table(), "isopropanol": isopropanol_table()}
    tables |= {name: mixture_table(*source) for name, source in MIXTURES.items()}
    OUTPUT.write_text(json.dumps(tables, separators=(",", ":")).replace("],", "],\n") + "\n")
