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


def material_damping(rng, tables):
    """A loss factor of 0.1 to 0.4 % that hardly depends on frequency, as metals have."""
    tables["simulation"] |= {"coefficient": rng.uniform(0.002, 0.006), "order": 0.15}


def drive_mass(rng, tables):
    """The force gauge's end and its stud ride on the tip, and the campaign leaves them out."""
    body = tables["specimen"]["tip_body"]
    body["mass"] = text(float(body["mass"].removesuffix(" g")) - rng.uniform(5, 20), "g")


def wrong_density(rng, tables):
    (segment,) = tables["specimen"]["segment"]
    segment["density"] = text(float(segment["density"].split()[0]) * rng.choice([0.95, 1.05]), "kg/m^3")


def doubting_density(tables):
    tables["specimen"]["segment"][0]["density"] += " ± 5 %"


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
        Mistake(material_damping),
        Mistake(drive_mass),
        Mistake(wrong_density, doubting_density),
    ),
)
