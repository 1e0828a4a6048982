"""Random truths behind each shipped example. Each function gives the `[simulation]` keys that it replaces."""

import numpy as np

EXAMPLES = {
    "boundary": "tie-rod",
    "energy": "chain",
    "profile": "cantilever",
    "time-varying": "mount",
    "fractional": "hose",
}


def spread(rng, low, high, unit=""):
    """Log-uniform, as campaign text."""
    return f"{np.exp(rng.uniform(np.log(low), np.log(high))):.6g} {unit}".strip()


def boundary(rng, simulation):
    return {
        "tension": spread(rng, 10, 100, "kN"),
        "damping_ratio": spread(rng, 0.4, 1.5, "%"),
        **{f"{end}_stiffness": spread(rng, 0.4, 5, "MN/m") for end in ("left", "right")},
        **{f"{end}_rotational_stiffness": spread(rng, 3, 50, "kN*m/rad") for end in ("left", "right")},
    }


def energy(rng, simulation):
    values = {
        "dashpots": spread(rng, 8, 28, "N*s/m"),
        "drag": spread(rng, 9, 36, "N*s^2/m^2"),
        "hardening": spread(rng, 5e7, 3e8, "N/m^3"),
    }
    return {"terms": {name: term | {"value": values[name]} for name, term in simulation["terms"].items()}}


def profile(rng, simulation):
    """A sound beam, or one with a sharp or a smooth loss."""
    loss = {
        "position": f"{rng.uniform(0.12, 0.62):.4f} m",
        "width": spread(rng, 40, 110, "mm"),
        "depth": f"{rng.uniform(10, 40):.2f} %",
        "shape": str(rng.choice(["box", "smooth"])),
    }
    return {"losses": [loss] * int(rng.random() > 0.2), "flexural_damping": spread(rng, 0.008, 0.025, "N*m^2*s")}


def time_varying(rng, simulation):
    """A spring that softens or stiffens around some moment, and a dashpot that swings slowly."""
    time = np.linspace(0, 13, 53)
    step = np.tanh((time - rng.uniform(3, 9)) / rng.uniform(1.5, 4))
    stiffness = rng.uniform(22e3, 50e3) * (1 + rng.uniform(-0.12, 0.12) * step)
    damping = rng.uniform(12, 30) * (1 + rng.uniform(0, 0.3) * np.sin(time * rng.uniform(0.2, 0.7) + rng.uniform(0, 7)))
    return {
        "stiffness": [[f"{t} s", f"{k:.8g} N/m"] for t, k in zip(time, stiffness, strict=True)],
        "damping": [[f"{t} s", f"{c:.8g} N*s/m"] for t, c in zip(time, damping, strict=True)],
    }


def fractional(rng, simulation):
    order = rng.uniform(0.2, 0.6)
    coefficient = rng.uniform(0.2, 0.6) / (2 * np.pi * 150) ** order  # 20 to 60 % of the modulus at 150 Hz
    return {"modulus": spread(rng, 20, 80, "MPa"), "order": order, "coefficient": coefficient}


DRAWS = dict(zip(EXAMPLES, (boundary, energy, profile, time_varying, fractional), strict=True))
