"""A hose of any modulus, order and loss between two tubes."""

import math

from calibration_study import mistakes
from calibration_study.method import Method, Mistake, spread, text


def draw(rng):
    order = rng.uniform(0.2, 0.6)
    coefficient = rng.uniform(0.2, 0.6) / (math.tau * 150) ** order  # 20 to 60 % of the modulus at 150 Hz
    return {"modulus": spread(rng, 20e6, 80e6), "order": order, "coefficient": coefficient}


def simulation(truth, example):
    return truth | {"modulus": text(truth["modulus"], "Pa")}


def stiff_suspension(rng, tables):
    tables["simulation"] |= {f"{end}_stiffness": text(spread(rng, 2, 40), "N/m") for end in ("left", "right")}


def damping_in_the_tubes(rng, tables):
    """A loss factor of 0.05 to 1 % at 300 Hz."""
    moment = text(spread(rng, 5e-4, 1e-2) * 418 / (math.tau * 300), "N*m^2*s")  # their EI is 418 N m^2
    none = "0 N*m^2*s"
    pairs = [(0, moment), (189, moment), (190, none), (290, none), (291, moment), (510, moment)]
    tables["simulation"]["flexural_damping"] = [[f"{x} mm", value] for x, value in pairs]


def damping_in_every_mode(rng, tables):
    tables["simulation"]["damping_ratio"] = text(spread(rng, 0.02, 0.3), "%")


def hose_not_round(rng, tables):
    """The stated second moment is 5 % off, and the area right."""
    hose = tables["specimen"]["segment"][1]
    outer, inner = (float(hose["section"][key].split()[0]) / 1000 for key in ("diameter", "bore"))
    moment = math.pi / 64 * (outer**4 - inner**4) * rng.choice([0.95, 1.05])
    hose["section"] = {"area": text(math.pi / 4 * (outer**2 - inner**2), "m^2"), "second_moment": text(moment, "m^4")}


def roundness_stated(tables):
    tables["specimen"]["segment"][1]["section"]["second_moment"] += " ± 3 %"


METHOD = Method(
    "hose",
    draw,
    simulation,
    (
        Mistake(mistakes.sensor_mass),
        Mistake(mistakes.sensor_gain),
        Mistake(mistakes.force_gain),
        Mistake(mistakes.upside_down),
        Mistake(mistakes.mistyped_position),
        Mistake(mistakes.shear),
        Mistake(mistakes.air_damping),
        Mistake(stiff_suspension),
        Mistake(damping_in_the_tubes, mistakes.stating(loss_uncertainty="0.5 %")),
        Mistake(damping_in_every_mode, mistakes.stating(loss_uncertainty="0.5 %")),
        Mistake(hose_not_round, roundness_stated),
    ),
)
