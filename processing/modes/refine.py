"""Maximum-likelihood refinement of all poles together: Levenberg-Marquardt with the linear unknowns projected out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from processing.modes.lines import Lines
from processing.modes.model import Model, multiplier, outer_terms, pole_terms, resonances
from processing.modes.settings import REACH
from vibid.arrays import Array, Complexes, Floats

NARROWEST = 0.002
"""The least half-width of a peak, in lines."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A model with its best shapes under given weights. Real vectors hold complex numbers as (real, imaginary).

    The nonlinear unknowns are the poles, then the participations in each column.
    """

    lines: Lines
    weights: Floats
    model: Model
    shapes: Complexes
    """As (row, pole)."""
    residual: Complexes
    cost: float
    """Chi-square, with two degrees of freedom a value."""
    shape_covariance: Floats
    """Of each row's shapes, were the nonlinear unknowns exact."""
    shape_slopes: Floats
    """How each row's shapes follow the nonlinear unknowns."""
    information: Floats
    gradient: Floats

    @property
    def fitted(self) -> Complexes:
        return self.lines.values - self.residual

    @cached_property
    def residues(self) -> Complexes:
        """As (row, column, pole)."""
        return self.shapes[:, None] * self.model.participation

    @cached_property
    def resonances(self) -> Complexes:
        return resonances(self.lines, self.model.poles)

    @cached_property
    def widths(self) -> Floats:
        """The half-width of each peak as measured, with what a window added."""
        return self.lines.decay - self.model.poles.real

    @cached_property
    def heights(self) -> Floats:
        """The height of each peak over the balanced FRFs, as lines of this spacing can show it."""
        poles = self.model.poles
        sizes = np.sqrt(np.sum(np.abs(self.residues * self.lines.balance[..., None]) ** 2, axis=(0, 1)))
        return sizes * np.abs(poles) ** 2 / np.hypot(self.widths, 0.3 * self.lines.spacing(poles.imag))

    @cached_property
    def free(self) -> Array:
        """Which nonlinear unknowns count: each pole's largest participation only sets the scale of its shape."""
        size = np.abs(self.model.participation) * np.sqrt(self.weights.sum(axis=(0, 2)) > 0)[:, None]
        free = np.arange(len(size))[:, None] != size.argmax(axis=0)
        return np.concatenate([np.ones(size.shape[1], bool), free.ravel()]).repeat(2)

    @cached_property
    def covariance(self) -> Floats:
        """Of the nonlinear unknowns, for independent noise of the variance that the weights state."""
        covariance, free = np.zeros_like(self.information), np.ix_(self.free, self.free)
        covariance[free] = invert(self.information[free])
        return covariance

    @property
    def leverage(self) -> Floats:
        """Roughly, the part of each value's noise that the fit has followed."""
        power = np.abs(self.resonances) ** 2
        totals = self.weights @ power.T + 1e-300
        smooth = (self.model.terms - self.model.poles.size) / self.lines.x.size
        return self.weights * ((1 / totals) @ power) * (1 + 1 / self.lines.channels) + smooth


def invert(matrices: Floats, ridge: float = 1e-12) -> Floats:
    """The inverses of symmetric matrices that may be singular, whatever the scales of their unknowns."""
    diagonal = np.abs(np.einsum("...ii->...i", matrices))
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1e-200))
    scale = scale[..., None] * scale[..., None, :]
    return np.linalg.inv(matrices / scale + ridge * np.eye(matrices.shape[-1])) / scale


def solve(lines: Lines, weights: Floats, model: Model, outer: Complexes | None = None) -> Fit:
    """The best shapes and outer terms for the poles and participations of `model`."""
    outer = outer_terms(lines, model, weights) if outer is None else outer
    every = pole_terms(lines, model.poles, spare=len(outer))
    every[-len(outer) :] = outer
    terms = every.view(float)
    size, doubled = 2 * model.poles.size, 2 * weights.repeat(2, axis=-1)
    gram = _gram(terms, doubled)
    outer_inverse = invert(gram[..., 2 * size :, 2 * size :])
    absorbed = outer_inverse @ gram[..., 2 * size :, : 2 * size]
    gram = gram[..., : 2 * size, : 2 * size] - gram[..., : 2 * size, 2 * size :] @ absorbed
    spread = multiplier(model.participation)
    covariance = invert(np.sum(spread.mT @ gram[..., :size, :size] @ spread, axis=1))

    shapes, residual = np.zeros((len(weights), size)), lines.values.view(float)
    for _ in range(2):  # the second pass wins back the digits that normal equations lose
        sums = _flat_product(doubled * residual, terms.T)
        pull = sums[..., : 2 * size] - _apply(absorbed.mT, sums[..., 2 * size :])
        step = _apply(covariance, _apply(spread.mT, pull[..., :size]).sum(axis=1))
        residues = _apply(spread, step[:, None])
        smooth = _apply(outer_inverse, sums[..., 2 * size :]) - _apply(absorbed[..., :size], residues)
        residual = residual - _flat_product(np.concatenate([residues, 0 * residues, smooth], axis=-1), terms)
        shapes = shapes + step
    pull = pull - _apply(gram[..., :size], residues)
    coupling, information, gradient = _linearise(gram, pull, shapes.view(complex), model.participation)
    slopes = -covariance @ coupling
    information = information + np.sum(coupling.mT @ slopes, axis=0)
    cost = float(np.vdot(doubled * residual, residual))
    return Fit(
        lines,
        weights,
        model,
        shapes.view(complex),
        residual.view(complex),
        cost,
        covariance,
        slopes,
        information,
        gradient,
    )


def refine(lines: Lines, weights: Floats, model: Model, *, steps: int = 5, tolerance: float | None = None) -> Fit:
    """Move the poles and participations until chi-square has less than `tolerance` to gain; by default roughly."""
    tolerance = tolerance or max(1.0, 0.005 * lines.x.size)
    outer = outer_terms(lines, model, weights)
    fit, restraint = solve(lines, weights, _bounded(lines, model), outer), 1e-6
    for _ in range(steps if model.poles.size else 0):
        trial, promise = _step(fit, restraint)
        if promise < tolerance:
            break
        tried = solve(lines, weights, trial, outer)
        gain = fit.cost - tried.cost
        if gain > 0:
            fit, restraint = tried, restraint / 10
            if gain < tolerance:
                break
        else:
            restraint = max(30 * restraint, 0.03)
    return fit


def least_cost(fit: Fit) -> float:
    """The chi-square that one more step should reach."""
    return fit.cost - _step(fit, 1e-6)[1]


def _gram(terms: Floats, weights: Floats) -> Floats:
    """The weighted products of the (term, sample) rows for each FRF, in blocks that stay in the cache."""
    gram = np.zeros((*weights.shape[:2], len(terms), len(terms)))
    roots, channels = np.sqrt(weights), list(zip(*np.nonzero(weights.any(axis=-1)), strict=True))
    for start in range(0, terms.shape[1], 1024):
        block = np.ascontiguousarray(terms[:, start : start + 1024])
        scaled = np.empty_like(block)
        for channel in channels:
            np.multiply(block, roots[channel][start : start + 1024], out=scaled)
            gram[channel] += scaled @ scaled.T
    return gram


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def _flat_product(channels: Floats, matrix: Floats) -> Floats:
    return (channels.reshape(-1, channels.shape[-1]) @ matrix).reshape(*channels.shape[:2], -1)


def _linearise(
    gram: Floats, pull: Floats, shapes: Complexes, participation: Complexes
) -> tuple[Floats, Floats, Floats]:
    """The normal equations of the nonlinear unknowns: their coupling to each row's shapes, their matrix, their pull."""
    rows, size = len(shapes), 2 * shapes.shape[1]
    unknowns = size * (1 + len(participation))
    coupling, information, gradient = np.zeros((rows, size, unknowns)), np.zeros((unknowns,) * 2), np.zeros(unknowns)
    chain = np.zeros((rows, 2 * size, 2 * size))
    chain[:, :size, size:] = multiplier(shapes)
    for column, factors in enumerate(participation):
        chain[:, size:, :size] = multiplier(shapes * factors)
        own = np.r_[:size, size * (column + 1) : size * (column + 2)]
        product = gram[:, column] @ chain
        coupling[..., own] += multiplier(factors).T @ product[:, :size]
        information[np.ix_(own, own)] += np.sum(chain.mT @ product, axis=0)
        gradient[own] += _apply(chain.mT, pull[:, column]).sum(axis=0)
    return coupling, information, gradient


def _step(fit: Fit, restraint: float) -> tuple[Model, float]:
    """The next model, and what it should gain. A pole is held back by a spring, if it would leap or pass a bound."""
    model, count = fit.model, fit.model.poles.size
    reach = np.repeat(fit.widths + fit.lines.spacing(model.poles.imag), 2)
    reach = np.concatenate(
        [reach, np.tile(np.abs(model.participation).max(axis=0).repeat(2), len(model.participation))]
    )
    springs, free = restraint * np.abs(np.diag(fit.information)) + 0.1 / reach**2, fit.free.copy()
    for _ in range(6):
        step = np.zeros(free.size)
        step[free] = invert((fit.information + np.diag(springs))[np.ix_(free, free)]) @ fit.gradient[free]
        moved = replace(
            model,
            poles=model.poles + step[: 2 * count].view(complex),
            participation=model.participation + step[2 * count :].view(complex).reshape(-1, count),
        )
        bounded = _bounded(fit.lines, moved)
        stuck = (bounded.poles.view(float) != moved.poles.view(float)) & (
            np.abs((bounded.poles - model.poles).view(float)) < 0.1 * np.abs(step[: 2 * count])
        )
        leap = np.abs(step) / reach
        if not stuck.any() and leap.max() < 1.5:
            break
        free[: 2 * count] &= ~stuck
        springs = np.where(leap > 1.5, leap * (springs + 0.1 * np.abs(fit.gradient) / reach), springs)
    return bounded, float(step @ (2 * fit.gradient - fit.information @ step))


def _bounded(lines: Lines, model: Model) -> Model:
    """The model with every pole decaying, oscillating, near the band, and near its pin if it has one."""
    frequency = np.clip(model.poles.imag, 0.2 * lines.x[0], 3.0)
    pinned = np.clip(frequency, (1 - REACH) * model.pins, (1 + REACH) * model.pins)
    frequency = np.where(np.isnan(model.pins), frequency, pinned)
    least = NARROWEST * lines.spacing(frequency) - lines.decay
    decay = np.clip(-model.poles.real, least, np.where(np.isnan(model.pins), 2.0, 0.2) * frequency)
    return replace(model, poles=-decay + 1j * frequency)
