"""From an equation-error start to the fit at the noise and the fineness that the data ask for."""

from dataclasses import dataclass, replace

import numpy as np

from identification.fitting import Misfit
from identification.smoothing import Linearised, Penalty, Smoothed, Spline, fit_smooth, smooth
from identification.time_varying.model import Model
from identification.time_varying.motion import Motion, Projector
from identification.time_varying.noise import estimate_noise, inertia
from identification.time_varying.settings import TimeVaryingSettings
from identification.time_varying.signals import Signals
from vibid.arrays import Floats
from vibid.errors import VibidError
from vibid.progress import report_progress

_MOST_SEGMENTS = 128
_ROUNDS = 10


@dataclass(frozen=True, eq=False)
class Fitted:
    model: Model
    fit: Smoothed
    misfit: Misfit
    reversed: bool
    """Whether the force had to be turned round for it to do work on the specimen."""


def fit_curves(signals: Signals, mass: float | None, settings: TimeVaryingSettings) -> Fitted:
    motions = [Motion(piece, signals) for piece in signals.pieces]
    states = [_integrated(signals, index, motion) for index, motion in enumerate(motions)]
    work = sum((p.force - p.force.mean()) @ state[1] for p, state in zip(signals.pieces, states, strict=True))
    if turned := bool(work < 0 and not signals.few_cycles):
        signals = replace(signals, pieces=[replace(piece, force=-piece.force) for piece in signals.pieces])
    start, stop = min(p.time[0] for p in signals.pieces), max(p.time[-1] for p in signals.pieces)
    most = int(np.clip(signals.resonance * (stop - start) / 2, 32, _MOST_SEGMENTS))
    spline = Spline.uniform(start, stop, settings.segments or (16 if most < 64 else 32))
    if signals.few_cycles and signals.derivative:
        curves, found = _constants(signals, spline, mass)
    else:
        curves, found = _equation_error(signals, states, spline, mass)
    doubt = 1.0 if mass is None else 0.0 if signals.few_cycles else settings.calibration
    model = Model(signals, motions, spline, found, doubt, settings.band is not None, (1.0, 1.0))
    noise = 0.02 * model.levels[1]
    model = replace(model, noise=(noise * inertia(model), noise))
    point = np.concatenate([curves, np.zeros(len(model.priors))])
    for done in range(_ROUNDS):
        report_progress(done, _ROUNDS)
        fit = fit_smooth(model.linearise, point, model.penalties, iterations=12, tolerance=0.2 if done else 2.0)
        estimated, misfit = estimate_noise(model, fit)
        change = np.log(np.divide(estimated, model.noise))
        settled = done > 0 and abs(change[1]) < 0.15 and abs(change[0]) < 0.3
        model, point = _recentred(replace(model, noise=estimated), fit.point)
        if abs(change).max() < 1 and not settings.segments and (finer := _finer(model, point, most)):
            model, point = finer
        elif settled:
            break
    return Fitted(model, fit_smooth(model.linearise, point, model.penalties, iterations=12), misfit, turned)


def _integrated(signals: Signals, index: int, motion: Motion) -> Floats:
    """Displacement, velocity and acceleration from the measured motion, with a weak spring against drift."""
    piece, order = signals.pieces[index], signals.derivative
    spring = (2 * np.pi * signals.resonance / (20 if signals.few_cycles else 5)) ** order * (1.0 if order else 1e-3)
    measured = piece.motion - (0 if signals.few_cycles else piece.motion.mean())
    projector = Projector([motion.bases[order], spring * motion.bases[0]])
    coefficients = projector.fit(np.concatenate([measured, np.zeros(len(measured))]))
    return np.array([basis @ coefficients for basis in motion.bases[:3]])


def _equation_error(signals: Signals, states: list[Floats], spline: Spline, mass: float | None) -> tuple[Floats, float]:
    """The splines of damping and stiffness, and the mass, that best balance the forces on `states`.

    Both sides are smoothed over a third of a cycle, as differentiating has magnified the noise.
    """
    parts = []
    for piece, (displacement, velocity, acceleration) in zip(signals.pieces, states, strict=True):
        basis = spline.basis(piece.time)
        force = piece.force - (0 if signals.few_cycles else piece.force.mean())
        terms = np.column_stack([basis * velocity[:, None], basis * displacement[:, None], acceleration, -force])
        reach = min(max(int(1 / (3 * signals.resonance * (piece.time[1] - piece.time[0]))), 1), len(force) // 16)
        for _ in range(2):
            sums = np.cumsum(terms, axis=0)
            terms = sums[reach:] - sums[:-reach]
        terms = terms[:: max(reach // 2, 1)]
        known = terms[:, -1] + (mass or 0.0) * terms[:, -2]
        parts.append(Linearised.of(terms[:, : -2 if mass else -1], known))
    size, roughness = spline.size, spline.roughness(3)
    penalties = [Penalty(slice(0, size), roughness), Penalty(slice(size, 2 * size), roughness)]
    point = smooth(Linearised.stack(parts), np.zeros(2 * size + (not mass)), penalties, noise_known=False).point
    return point[: 2 * size], mass or _positive(point[-1])


def _constants(signals: Signals, spline: Spline, mass: float | None) -> tuple[Floats, float]:
    """The start where too few cycles hide the constants of integration: for steady coefficients these add a line."""
    from scipy.integrate import cumulative_trapezoid
    from scipy.signal import detrend

    parts = []
    for piece in signals.pieces:
        states = [np.gradient(piece.motion, piece.time), piece.motion][signals.derivative - 1 :]
        while len(states) < 3:
            states.append(cumulative_trapezoid(states[-1], piece.time, initial=0))
        parts.append(detrend([*states, piece.force]))
    acceleration, velocity, displacement, force = np.hstack(parts)
    terms = [velocity, displacement] if mass else [velocity, displacement, acceleration]
    found = np.linalg.lstsq(np.transpose(terms), force - (mass or 0.0) * acceleration)[0]
    return np.repeat(found[:2], spline.size), mass or _positive(found[-1])


def _positive(mass: float) -> float:
    if not mass > 0:
        raise VibidError("The force and the motion do not show a mass. State specimen.mass, or give a mode's band.")
    return float(mass)


def _recentred(model: Model, point: Floats) -> tuple[Model, Floats]:
    """Where the data refute the stated mass, its prior must not drag the curves."""
    change = point[model.mass_index]
    if abs(change) <= 3 * min(model.mass_doubt, 0.1) or change <= -1:
        return model, point
    moved = point.copy()
    moved[model.mass_index] = 0.0
    return replace(model, mass=model.mass * (1 + change), mass_doubt=1.0), moved


def _finer(model: Model, point: Floats, most: int) -> tuple[Model, Floats] | None:
    """Twice the segments, where Akaike's criterion favours them."""
    if 2 * model.spline.cells > most:
        return None
    finer = model.refined(point, 2 * model.spline.cells)
    fits = [smooth(each.linearise(at), at, each.penalties) for each, at in ((model, point), finer)]
    before, after = (fit.chi_square + 2 * fit.freedom for fit in fits)
    return finer if after < before - 4 else None
