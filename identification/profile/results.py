"""Curves and local losses, from points drawn from the posterior."""

import numpy as np

from identification.fitting import verdict
from identification.profile.losses import Candidate
from identification.profile.shapes import LOSS_MEANS, LOSS_SIZE, LOSS_STDS, Shapes, bump
from identification.smoothing import judged_curve
from vibid.arrays import Floats
from vibid.records.base import Notice
from vibid.records.estimate import Curve, Parameter, Rival

CURVES = {
    "stiffness": ("flexural_stiffness", "N*m^2", "Widen the band to take in more modes, add sensors, or average more."),
    "damping": (
        "flexural_damping",
        "N*m^2*s",
        "Each mode gives about one number on damping. Take in more modes, with lines fine enough to resolve each peak.",
    ),
}
_POINTS = 401
_LEVELS = (0.5, 0.025, 0.975)
_NARROW = "The loss is too short or slight for these wavelengths. Widen the band, or put sensors on both sides of it."


def position_curve(which: str, x: Floats, value: Floats, low: Floats, high: Floats) -> dict[str, Curve]:
    """The stiffness or the damping, under its name in the result."""
    name, unit, advice = CURVES[which]
    return {name: judged_curve(x, value, low, high, unit=unit, x_name="position", x_unit="m", advice=advice)}


def curves_of(shapes: Shapes, draws: Floats, unknown: str) -> dict[str, Curve]:
    length = shapes.structure.length
    x = np.linspace(0, length, _POINTS)
    for_stiffness, for_damping = shapes.bases(x)
    factors = shapes.factors(_losses(shapes, draws), x / length)
    with np.errstate(over="ignore"):
        background = shapes.structure.stated(x) * np.exp(draws[:, shapes.stiffness] @ for_stiffness.T)
        times = shapes.time * np.exp(draws[:, shapes.damping] @ for_damping.T)
        drawn = {
            "stiffness": background / factors[:, 0],
            "damping": background * times * factors[:, 1] / factors[:, 0] ** 2,
        }
    curves: dict[str, Curve] = {}
    for which in drawn if unknown == "both" else [unknown]:
        curves |= position_curve(which, x, *np.quantile(drawn[which], _LEVELS, axis=0, method="nearest"))
    return curves


def _losses(shapes: Shapes, draws: Floats) -> Floats:
    return draws[:, shapes.size :].reshape(len(draws), (draws.shape[1] - shapes.size) // LOSS_SIZE, LOSS_SIZE)


def _measures(losses: Floats, length: float) -> dict[str, Floats]:
    """For (draw, LOSS_SIZE): the depth at the centre, and the box of that depth which adds the same compliance."""
    area, centre = (LOSS_MEANS + LOSS_STDS * losses).T[:2]
    peak = bump(losses, centre[:, None], averaged=False)[:, 0]
    start, stop = np.clip(centre + np.array([[-0.5], [0.5]]) * area / peak, 0, 1) * length
    return {"position": (start + stop) / 2, "width": stop - start, "depth": peak / (1 + np.maximum(peak, -0.98))}


def losses_of(shapes: Shapes, draws: Floats) -> dict[str, Parameter]:
    """The greatest loss is `loss_*`, the next `loss_2_*`. A stiffer stretch shows in the curve alone."""
    length, losses = shapes.structure.length, _losses(shapes, draws)
    areas = np.median(losses[..., 0], axis=0)
    parameters = {}
    for rank, which in enumerate(np.argsort(-areas)[: np.sum(areas > 0)], 1):
        for name, drawn in _measures(losses[:, which], length).items():
            value, low, high = map(float, np.quantile(drawn, _LEVELS))
            # A position has no size of its own to be judged against: it is held to a twentieth of the length.
            origin = value - length / 5 if name == "position" else 0.0
            judged = verdict(value - origin, low - origin, high - origin)
            parameters[f"loss_{name}" if rank == 1 else f"loss_{rank}_{name}"] = Parameter(
                value=value,
                std=float(drawn.std()),
                interval=(low, high),
                unit="" if name == "depth" else "m",
                verdict=judged,
                advice="" if judged == "identified" else _NARROW,
            )
    return parameters


def rivals_of(shapes: Shapes, candidate: Candidate) -> tuple[tuple[Rival, ...], list[Notice]]:
    if candidate.rival is None:
        return (), []
    loss, excess = candidate.rival
    values = {f"loss_{name}": float(v[0]) for name, v in _measures(loss[None], shapes.structure.length).items()}
    message = (
        f"A change of stiffness at {values['loss_position']:.3g} m explains the data about as well, and the band does "
        "not hold it. Add a sensor between the two places, or widen the band."
    )
    return (Rival(values=values, excess=excess, note="The last loss found, at another place."),), [
        Notice("rival-fit", message)
    ]
