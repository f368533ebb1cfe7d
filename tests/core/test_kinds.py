import math
import tomllib

import ht
import numpy as np
from CoolProp.CoolProp import PropsSI
from pytest import approx

from hxwatch.core.physics import boiling, correlations, flooding, fluids
from hxwatch.core.physics.correlations import PLATE, TUBE, Duct
from hxwatch.core.physics.fluids import Properties
from hxwatch.core.physics.nanofluid import PARTICLES, Mixing
from hxwatch.core.rigs.rig import build_rig
from hxwatch.core.rigs.templates import template
from tests.harness.rigs import results


def rig_from(name, **tables):
    document = tomllib.loads(template(name))
    return build_rig(document | {key: document.get(key, {}) | changes for key, changes in tables.items()})


def water_at(celsius):
    return Properties(*(PropsSI(output, "T", celsius + 273.15, "P", 101325, "Water") for output in "DCLV"))


PLATE_READING = {
    "t_hot_in": 50,
    "t_hot_out": 30,
    "t_cold_in": 15,
    "t_cold_out": 24.9,
    "flow_hot": 1.5,
    "flow_cold": 3.0,
}


def test_plate_films_by_hand():
    found, cold = results(rig_from("plate"), **PLATE_READING), water_at(19.95)
    diameter = 2 * 0.1 * 0.001 / 0.101
    reynolds = 3 / 60_000 * water_at(15).density / (0.1 * 0.001 * 5) * diameter / cold.viscosity
    alpha_cold = 0.247 * reynolds**0.66 * cold.prandtl**0.4 * cold.conductivity / diameter
    alpha_hot = 1 / (1 / found["k"] - 1 / alpha_cold - 0.001 / 16)
    expected = {
        "reynolds_cold": reynolds,
        "alpha_cold": alpha_cold,
        "alpha_hot": alpha_hot,
        "nusselt_hot": alpha_hot * diameter / water_at(40).conductivity,
    }
    assert {name: found[name] for name in expected} == approx(expected, rel=3e-3)


def test_samardzijas_three_correlations_fit_one_flow_and_one_conductance():
    """The study prints α and the implied area for each, but not Re: Buonopane's α gives that."""
    printed = {
        "buonopane": (833.97, 0.2123, 339.72),
        "kakac-liu": (1088.71, 0.1737, 415.95),
        "kays-crawford": (1362.89, 0.1189, 657.08),
    }
    cold, diameter = water_at(22), 2 * 0.1 * 0.001 / 0.101
    reynolds = (833.97 * diameter / cold.conductivity / (0.247 * cold.prandtl**0.4)) ** (1 / 0.66)
    for name, (alpha_cold, area, alpha_hot) in printed.items():
        assert area / (1 / alpha_cold + 1 / alpha_hot + 0.001 / 16) == approx(50.9, rel=0.01)
        assert PLATE[name].nusselt(reynolds, cold.prandtl, Duct()) * cold.conductivity / diameter == approx(
            alpha_cold, rel=0.09
        ), name


def test_tube_correlations_agree_with_ht():
    duct, nusselt = Duct(0.01), lambda name, reynolds: TUBE[name].nusselt(np.array(reynolds), np.array(5.0), duct)
    assert nusselt("hausen", 900.0) == approx(ht.laminar_entry_thermal_Hausen(900, 5, 1, 0.01))
    assert nusselt("sieder-tate-laminar", 900.0) == approx(ht.laminar_entry_Seider_Tate(900, 5, 1, 0.01))
    assert nusselt("gnielinski", 2e4) == approx(ht.turbulent_Gnielinski(2e4, 5, 0.02615), rel=1e-3)
    assert nusselt("dittus-boelter-heating", 2e4) == approx(ht.turbulent_Dittus_Boelter(2e4, 5, heating=True))
    assert nusselt("dittus-boelter-cooling", 2e4) == approx(ht.turbulent_Dittus_Boelter(2e4, 5, heating=False))
    assert correlations.tube_friction(np.array([1000.0, 2e4])) == approx([0.016, 0.0259 / 4], rel=0.015)


def test_the_users_own_power_law_and_its_range():
    law = {"coefficient": 0.5, "reynolds_exponent": 0.6, "prandtl_exponent": 0.33, "reynolds_range": [500, 5000]}
    found = results(rig_from("plate", cold={"correlation": law}), **PLATE_READING)
    assert found["nusselt_cold"] == approx(0.5 * found["reynolds_cold"] ** 0.6 * found["prandtl_cold"] ** 0.33)
    assert found["flags"] == "correlation_out_of_range"


def test_zamzamians_pipe_is_laminar_and_is_flagged():
    found = results(
        rig_from("zamzamian-pipe"),
        t_hot_in=60.5,
        t_hot_out=59.5,
        t_cold_in=20,
        t_cold_out=20.7,
        flow_hot=3,
        flow_cold=2.5,
    )
    assert found["reynolds_hot"] == approx(1300, rel=0.08)
    assert "correlation_out_of_range" in found["flags"]
    assert found["ua"] / found["k"] == approx(math.pi * 0.012 * 0.7)


def test_double_pipe_resistances_by_hand():
    found = results(
        rig_from("double-pipe"), t_hot_in=60, t_hot_out=47, t_cold_in=15, t_cold_out=23.6, flow_hot=4, flow_cold=6
    )
    diameter = (0.016**2 - 0.01**2) / 0.01
    annulus = (
        0.02
        * found["reynolds_cold"] ** 0.8
        * found["prandtl_cold"] ** (1 / 3)
        * 1.6**0.53
        * water_at(19.3).conductivity
        / diameter
    )
    assert 1 / found["k"] == approx(
        1.25 / found["alpha_hot"] + 0.01 * math.log(1.25) / (2 * 385) + 1 / annulus, rel=1e-3
    )


def test_pressure_drop_friction_and_pumping_power():
    rig = rig_from("wlazlak-evaporator", channels={"dp_hot": {"unit": "kPa"}})
    found = results(rig, t_hot_in=12, t_hot_out=10.5, flow_hot=0.4, t_saturation=3, dp_hot=5)
    density = 0.95 * 999.6 + 0.05 * 8900
    dynamic = 2 * 0.3 / 0.006 * (0.4 / (2 * 0.15 * 0.003)) ** 2 / density
    assert found["dp_model_hot"] == approx(1.46 * found["reynolds_hot"] ** -0.177 * dynamic, rel=1e-3)
    assert (found["friction_factor_hot"], found["pumping_power"]) == approx(
        (5000 / dynamic, 5000 * 0.4 / density), rel=1e-3
    )
    assert correlations.plate_friction(np.array([100.0, 500])) == approx([np.nan, 0.486], nan_ok=True)
    assert found["effectiveness"] == approx(1 - math.exp(-found["ntu"]))
    assert found["ua"] / found["k"] == approx(0.9 * 0.3 * 0.15 * 4)


def test_wlazlaks_copper_gains_film_but_not_pumping_power_at_equal_volume():
    base = fluids.liquid("water").at(np.array(12.0))
    copper = Mixing(PARTICLES["Cu"], "by-volume", "hamilton-crosser-cylinders", "einstein").mix(base, np.array(0.05))

    def alpha_and_power(fluid, mass):
        flux = mass / (2 * 0.15 * 0.003)
        reynolds = flux * 0.006 / fluid.viscosity
        drop = correlations.pressure_drop(correlations.plate_friction(reynolds), flux, fluid.density, 50)
        return np.array(
            [
                PLATE["wlazlak"].nusselt(reynolds, fluid.prandtl, Duct()) * fluid.conductivity,
                drop * mass / fluid.density,
            ]
        )

    plain = alpha_and_power(base, 0.4)
    # The power goes as the flow to 2.823, and the density is 1.395 times the water's.
    assert alpha_and_power(copper, 0.4) / plain == approx([1.18, 1.34 / 1.395**2.823], abs=0.01)
    assert (alpha_and_power(copper, 0.4 * copper.density / base.density) / plain - 1)[1] == approx(0.34, abs=0.01)


def test_bogdanov_for_r134a():
    """About 12 kW/m²K at 10 kW/m², at a typical 30 kg/m²s."""
    assert boiling.bogdanov_alpha(30, 10e3, 0.006, np.array(276.15 / 247.08)) == approx(12e3, rel=0.03)


def test_an_evaporator_takes_a_pressure_and_warns_of_ice():
    document = tomllib.loads(template("evaporator"))
    document["channels"]["p_saturation"] = document["channels"].pop("t_saturation") | {"unit": "Pa", "accuracy": "1 %"}
    found = results(
        build_rig(document),
        t_hot_in=6,
        t_hot_out=1,
        flow_hot=20,
        p_saturation=PropsSI("P", "T", 268.15, "Q", 0, "R134a"),
    )
    assert found["lmtd"] == approx(5 / math.log(11 / 6), rel=2e-3)
    assert -5 < found["freezing_margin"] < 0


def test_radiator_by_hand():
    found = results(rig_from("radiator"), t_hot_in=70, t_hot_out=60, flow_hot=2, t_ambient=20, t_wall=62)
    duty = 2 / 60_000 * water_at(70).density * water_at(65).heat_capacity * 10
    assert [found[name] for name in ("duty", "alpha", "effectiveness", "ntu")] == approx(
        [duty, duty / (4 * 42), 0.2, math.log(1.25)], rel=1e-3
    )


def test_flooding_of_water_by_air():
    liquid, gas, tension = Properties(998.0, 0, 0, 1e-3), Properties(1.2, 0, 0, 18e-6), 0.072
    change = flooding.transition_reynolds(liquid, tension, 0.007)
    speeds = np.array([0.028, 0.999, 1.001, 0.112]) * [1, *[change / 6986] * 2, 1]
    assert (change, speeds[1]) == approx((392, 0.056), rel=3e-3)
    assert flooding.flooding_velocity(speeds, liquid, tension, gas, 0.007, math.radians(45)) == approx(
        [6.9, 8.2, 8.3, 6.3], abs=0.06
    )


def test_the_inclined_tube_gives_its_margin_with_the_correlations_doubt():
    section = math.pi / 4 * 0.007**2
    found = results(
        rig_from("inclined-tube"), flow_liquid=0.028 * section * 6e7, flow_gas=3.45 * section * 6e4, t_liquid=20
    )
    assert (found["flooding_margin"], found["flooding_margin_u95"]) == approx((0.5, 0.125), abs=0.02)
    assert (
        results(rig_from("inclined-tube", exchanger={"diameter": "20 mm"}), flow_liquid=60, flow_gas=8, t_liquid=20)[
            "flags"
        ]
        == "correlation_out_of_range"
    )


def test_the_boiling_cell_splits_its_flux():
    rig = rig_from("boiling-cell", channels={"bubble_diameter": {"unit": "mm"}})
    found = results(rig, t_wall=72, t_saturation=60, power=150, bubble_diameter=0.8)
    flux = 150 / (math.pi * 0.002 * 0.73)
    assert (found["heat_flux"], found["alpha"]) == approx((flux, flux / 12))
    assert found["flux_evaporation"] + found["flux_quenching"] + found["flux_convection"] == approx(flux)
    # Isopropanol at 60 °C: 748 and 0.85 kg/m³, 700 kJ/kg, 18 mN/m.
    frequency = 0.59 * (0.018 * 9.81 / 748) ** 0.25 / 0.8e-3
    assert found["flux_evaporation"] / found["site_density"] == approx(
        math.pi / 6 * 0.85 * 700e3 * frequency * 0.8e-3**3, rel=0.04
    )
    assert flux / (1 - found["chf_margin"]) == approx(ht.Zuber(0.018, 700e3, 748, 0.85, K=math.pi / 24), rel=0.03)
    assert 1000 < found["alpha_fitted"] < 10_000


def test_nikulins_fit_holds_only_where_b_is_positive():
    fitted = boiling.nikulin_alpha(np.array([4.0e-8, 7e-8, 1.06e-7, 1.68e-7]), np.array(1e5), np.array(1e-3))
    assert fitted == approx([np.nan, 1e-3 / (2.1343e-4 / 1e5**0.5 - 1.33922e-7), np.nan, np.nan], rel=1e-4, nan_ok=True)
