"""A chain of three masses with dashpots, drag and a hardening spring."""

from calibration_study import mistakes
from calibration_study.method import Method, Mistake, solver_table, spread, text

_TERMS = {"dashpots": (8, 28, "N*s/m"), "drag": (9, 36, "N*s^2/m^2"), "hardening": (5e7, 3e8, "N/m^3")}
_MASSES, _SPRINGS = (1.2, 0.9, 1.5), (30e3, 26e3, 24e3, 28e3)


def draw(rng):
    return (
        {name: spread(rng, low, high) for name, (low, high, _) in _TERMS.items()}
        | {f"mass {i}": mass * rng.uniform(0.97, 1.03) for i, mass in enumerate(_MASSES)}
        | {f"spring {i}": spring * rng.uniform(0.97, 1.03) for i, spring in enumerate(_SPRINGS)}
    )


def simulation(truth, example):
    return {
        "masses": [text(truth[f"mass {i}"], "kg") for i in range(len(_MASSES))],
        "springs": [text(truth[f"spring {i}"], "N/m") for i in range(len(_SPRINGS))],
        "terms": {name: example["terms"][name] | {"value": text(truth[name], _TERMS[name][2])} for name in _TERMS},
    }


def drag_left_out(rng, tables):
    del solver_table(tables)["terms"]["drag"]


def friction_left_out(rng, tables):
    friction = {"law": "coulomb", "at": [int(rng.integers(1, 4))], "value": text(spread(rng, 0.002, 0.2), "N")}
    tables["simulation"]["terms"]["friction"] = friction


def dashpot_left_out(rng, tables):
    dashpot = {"law": "viscous", "at": [2], "value": text(spread(rng, 1, 5), "N*s/m")}
    tables["simulation"]["terms"]["leak"] = dashpot


def dashpot_stated(tables):
    solver_table(tables)["terms"]["leak"] = {"law": "viscous", "at": [2], "coefficient": "0 N*s/m ± 2.5 N*s/m"}


METHOD = Method(
    "chain",
    draw,
    simulation,
    (
        Mistake(mistakes.sensor_mass),
        Mistake(mistakes.sensor_gain, mistakes.stating(gain_uncertainty="3 %")),
        Mistake(mistakes.force_gain, mistakes.stating(gain_uncertainty="3 %")),
        Mistake(mistakes.upside_down),
        Mistake(drag_left_out),
        Mistake(friction_left_out),
        Mistake(dashpot_left_out, dashpot_stated),
    ),
)
