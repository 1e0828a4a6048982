"""A spring that softens or stiffens around some moment, and a dashpot that swings slowly."""

import numpy as np

from calibration_study import mistakes
from calibration_study.method import Method, Mistake, every_channel, text

_RANGES = {
    "stiffness": (22e3, 50e3),
    "change": (-0.12, 0.12),
    "moment": (3, 9),
    "duration": (1.5, 4),
    "damping": (12, 30),
    "swing": (0, 0.3),
    "rate": (0.2, 0.7),
    "phase": (0, 2 * np.pi),
}


def draw(rng):
    return {name: rng.uniform(low, high) for name, (low, high) in _RANGES.items()}


def simulation(truth, example):
    time = np.linspace(0, 13, 53)
    stiffness = truth["stiffness"] * (1 + truth["change"] * np.tanh((time - truth["moment"]) / truth["duration"]))
    damping = truth["damping"] * (1 + truth["swing"] * np.sin(truth["rate"] * time + truth["phase"]))
    return {
        "stiffness": [[text(t, "s"), text(k, "N/m")] for t, k in zip(time, stiffness, strict=True)],
        "damping": [[text(t, "s"), text(c, "N*s/m")] for t, c in zip(time, damping, strict=True)],
    }


def sensor_mass(rng, tables):
    tables["simulation"]["sensor_mass"] = "30 g"


METHOD = Method(
    "mount",
    draw,
    simulation,
    (
        Mistake(sensor_mass),
        Mistake(mistakes.sensor_gain),
        Mistake(mistakes.force_gain),
        Mistake(mistakes.upside_down),
    ),
    calibrated=lambda tables: every_channel(tables)[1:],  # its uncertainty is that of response over force
)
