"""A cantilever that is sound, or has one sharp or smooth loss of stiffness."""

from calibration_study import mistakes
from calibration_study.method import Method, Mistake, spread, text


def draw(rng):
    loss = {
        "position": rng.uniform(0.12, 0.62),
        "width": spread(rng, 0.04, 0.11),
        "depth": rng.uniform(0.1, 0.4),
        "shape": str(rng.choice(["box", "smooth"])),
    }
    beam = {"stiffness": 504.0, "damping": spread(rng, 0.008, 0.025)}  # the example's EI, unknown to the bound
    return beam | loss if rng.random() > 0.2 else beam


def simulation(truth, example):
    keys = {
        "flexural_stiffness": text(truth["stiffness"], "N*m^2"),
        "flexural_damping": text(truth["damping"], "N*m^2*s"),
    }
    if "shape" not in truth:
        return keys | {"losses": []}
    place = {key: text(truth[key], "m") for key in ("position", "width")}
    return keys | {"losses": [place | {"depth": truth["depth"], "shape": truth["shape"]}]}


def soft_clamp(rng, tables):
    tables["simulation"]["left_rotational_stiffness"] = f"{rng.uniform(40, 150):.1f} kN*m/rad"


METHOD = Method(
    "cantilever",
    draw,
    simulation,
    (
        Mistake(mistakes.sensor_mass),
        Mistake(mistakes.sensor_gain),
        Mistake(mistakes.force_gain),
        Mistake(mistakes.upside_down),
        Mistake(mistakes.mistyped_position),
        Mistake(soft_clamp),
        Mistake(mistakes.shear),
        Mistake(mistakes.air_damping),
    ),
    gain_key="calibration",
)
