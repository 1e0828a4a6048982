"""A tie rod under any tension, on four springs."""

from calibration_study import mistakes
from calibration_study.method import Method, Mistake, spread, text

_RANGES = {
    "tension": (10e3, 100e3, "N"),
    "damping_ratio": (0.4, 1.5, "%"),
    "left_stiffness": (0.4e6, 5e6, "N/m"),
    "right_stiffness": (0.4e6, 5e6, "N/m"),
    "left_rotational_stiffness": (3e3, 50e3, "N*m/rad"),
    "right_rotational_stiffness": (3e3, 50e3, "N*m/rad"),
}


def draw(rng):
    return {name: spread(rng, low, high) for name, (low, high, _) in _RANGES.items()}


def simulation(truth, example):
    return {name: text(truth[name], unit) for name, (_, _, unit) in _RANGES.items()}


def end_dampers(rng, tables):
    tables["simulation"] |= {f"{end}_damping": f"{rng.uniform(20, 100):.1f} N*s/m" for end in ("left", "right")}


METHOD = Method(
    "tie-rod",
    draw,
    simulation,
    (
        Mistake(mistakes.sensor_mass),
        Mistake(mistakes.sensor_gain),
        Mistake(mistakes.force_gain),
        Mistake(mistakes.upside_down),
        Mistake(mistakes.mistyped_position),
        Mistake(mistakes.shear),
        Mistake(end_dampers),
    ),
)
