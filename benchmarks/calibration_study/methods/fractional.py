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
    ),
)
