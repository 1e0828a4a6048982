"""A tie rod under any tension, on four springs."""

from calibration_study import mistakes
from calibration_study.method import Method, Mistake, every_channel, sensor_table, solver_table, spread, text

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


def soft_clamp(rng, tables):
    """The left end is stated as ideal. It is ten to a hundred times as stiff as the stiffest drawn."""
    for name in ("left_stiffness", "left_rotational_stiffness"):
        _, stiffest, unit = _RANGES[name]
        tables["simulation"][name] = text(stiffest * spread(rng, 10, 100), unit)
        solver_table(tables).setdefault("known", {})[name] = "rigid"


def anchor_mass(rng, tables):
    sensor_table(tables, every_channel(tables)[1])["mass"] = text(spread(rng, 5, 50), "g")


def wrong_material(rng, tables):
    """Modulus and density are both stated 3 % high."""
    for key in ("youngs_modulus", "density"):
        value, unit, _, *stated = tables["specimen"]["segment"][0][key].split()
        tables["specimen"]["segment"][0][key] = f"{text(1.03 * float(value), unit)} ± {' '.join(stated)}"


def density_doubted(tables):
    (segment,) = tables["specimen"]["segment"]
    segment["density"] = f"{segment['density'].partition('±')[0]}± 3 %"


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
        Mistake(soft_clamp),
        Mistake(anchor_mass),
        Mistake(wrong_material, density_doubted),
    ),
)
