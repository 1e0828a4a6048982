"""Penalised least squares, with the weights that the restricted likelihood chooses."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from vibid.arrays import Floats

_RATIOS = 10.0 ** np.linspace(-7, 7, 113)
_REACH = 1e8
"""How far a penalty may outweigh, in amplitude, the data on its columns, or they it."""


@dataclass(frozen=True, eq=False)
class Penalty:
    """Adds weight * |rows @ point[columns]|^2 to the chi-square. The rows must be independent of each other."""

    columns: slice
    rows: Floats
    weight: float | None = None
    """None lets the data choose. A fixed weight is a prior, of standard deviation weight ** -0.5."""
    least: float = 0.0
    """The lowest weight that may be chosen: one over the square of the greatest roughness that can be believed."""


@dataclass(frozen=True, eq=False)
class Linearised:
    """The chi-square a step away is |factor @ step + residual|^2 + rest, however many data there are."""

    factor: Floats
    residual: Floats
    rest: float
    count: int

    @classmethod
    def of(cls, jacobian: Floats, residual: Floats) -> Self:
        """By QR, which keeps the digits of an ill-conditioned problem."""
        size = jacobian.shape[1]
        both = np.asarray(np.linalg.qr(np.column_stack([jacobian, residual]), mode="r"))
        return cls(both[:size, :size], both[:size, size], float(np.sum(both[size:, size] ** 2)), len(residual))

    @classmethod
    def from_normal(cls, matrix: Floats, gradient: Floats, chi_square: float, count: int) -> Self:
        """From J.T @ J, J.T @ r and r @ r: faster, and enough for noisy data."""
        scale = np.sqrt(np.diag(matrix)) + 1e-150
        values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
        kept = values > 1e-14 * values[-1]
        roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
        residual = (gradient / scale) @ vectors / roots
        return cls((vectors * roots).T * scale, residual, max(chi_square - float(residual @ residual), 0.0), count)

    @classmethod
    def stack(cls, parts: Iterable["Linearised"]) -> Self:
        """Several records, or blocks of a long one, taken together."""
        parts = list(parts)
        whole = cls.of(np.vstack([p.factor for p in parts]), np.concatenate([p.residual for p in parts]))
        return replace(whole, rest=whole.rest + sum(p.rest for p in parts), count=sum(p.count for p in parts))

    @property
    def chi_square(self) -> float:
        return float(self.residual @ self.residual) + self.rest

    def scaled(self, noise: float) -> Self:
        """The same, where the noise is `noise` times what was thought."""
        return replace(self, factor=self.factor / noise, residual=self.residual / noise, rest=self.rest / noise**2)


@dataclass(frozen=True, eq=False)
class Smoothed:
    """A penalised fit."""

    point: Floats
    covariance: Floats
    """Holds noise, smoothing bias and the doubt about the weights."""
    weights: tuple[float, ...]
    freedom: float
    """The effective number of parameters."""
    chi_square: float
    """Of the data alone, in the residuals' own units."""
    count: int
    scale: float
    """The noise that the fit took, in those units: 1 where it is known."""
    deviance: float
    """Minus twice the log evidence, to compare models of the same data with the same unpenalised parameters."""
    converged: bool = True
    cautious: tuple[float, ...] = ()
    """The weights of the mean square roughness that the data allow: for a band that must be drawn at fixed weights."""

    def along(self, basis: Floats, columns: slice) -> tuple[Floats, Floats]:
        """Value and standard deviation of basis @ point[columns]."""
        variance = np.sum((basis @ self.covariance[columns, columns]) * basis, axis=1)
        return basis @ self.point[columns], np.sqrt(np.maximum(variance, 0))


class _System:
    """The penalised problem at given weights, factorised."""

    def __init__(self, local: Linearised, point: Floats, rows: Sequence[Floats], weights: Floats) -> None:
        from scipy.linalg import solve_triangular

        self.rows = [np.sqrt(weight) * part for weight, part in zip(weights, rows, strict=True)]
        design = np.vstack([local.factor, *self.rows])
        ridge = np.diag(1e-13 * np.linalg.norm(design, axis=0) + 1e-30)
        misses = np.concatenate([local.residual, *(part @ point for part in self.rows), np.zeros(len(point))])
        whole = Linearised.of(np.vstack([design, ridge]), misses)
        self.root = solve_triangular(whole.factor, np.eye(len(point)), check_finite=False)
        self.step = -self.root @ whole.residual
        self.point = point + self.step
        self.cost = whole.rest + local.rest
        self.log_volume = 2 * np.log(np.abs(np.diag(whole.factor))).sum() - np.log(weights) @ [len(r) for r in rows]
        self.spare = max(local.count + sum(map(len, rows)) - len(point), 1)

    def scan(self, which: int, ratios: Floats, noise_known: bool) -> tuple[Floats, Floats, Floats, Floats]:
        """With one weight times each ratio: the deviance, and along some axes the shifts and changes of variance."""
        left, shares, right = np.linalg.svd(self.rows[which] @ self.root, full_matrices=False)
        pull, extra = left.T @ (self.rows[which] @ self.point), ratios[:, None] - 1
        stiffer = np.maximum(1 - shares**2, 0) + ratios[:, None] * shares**2
        cost = np.maximum(self.cost + np.sum(extra * pull**2 / stiffer, axis=1), 1e-300)
        deviance = (cost if noise_known else self.spare * np.log(cost)) + np.log(stiffer / ratios[:, None]).sum(axis=1)
        return deviance, self.root @ right.T, -extra * shares * pull / stiffer, 1 / stiffer - 1


def smooth(
    local: Linearised,
    point: Floats,
    penalties: Sequence[Penalty],
    *,
    noise_known: bool = True,
    weights: Sequence[float] | None = None,
) -> Smoothed:
    """The best penalised fit of a problem that is linear about `point`. `weights` start the search."""
    rows = [_full_rows(penalty, len(point)) for penalty in penalties]
    even = np.array([_even_weight(local, penalty) for penalty in penalties])
    lowest = np.maximum([penalty.least for penalty in penalties], even / _REACH**2)
    highest = np.maximum(even * _REACH, lowest * _REACH)
    chosen = np.clip(even if weights is None else weights, lowest, highest)
    chosen = np.array(
        [w if p.weight is None else max(p.weight, 1e-300) for p, w in zip(penalties, chosen, strict=True)]
    )
    free = [i for i, penalty in enumerate(penalties) if penalty.weight is None and len(penalty.rows)]

    def allowed(i: int) -> Floats:
        return _RATIOS[(chosen[i] * _RATIOS >= lowest[i] * 0.999) & (chosen[i] * _RATIOS <= highest[i] * 1.001)]

    system = _System(local, point, rows, chosen)
    for _ in range(6):
        before = chosen.copy()
        for i in free:
            deviance = system.scan(i, allowed(i), noise_known)[0]
            # Where the likelihood levels off, stop at the edge of the level: a greater weight only costs digits.
            ratio = allowed(i)[np.argmax(deviance <= deviance.min() + 0.01)]
            if not 0.7 < ratio < 1.4:
                chosen[i] *= ratio
                system = _System(local, point, rows, chosen)
        if np.array_equal(before, chosen):
            break
    variance = 1.0 if noise_known else max(system.cost, 1e-300) / system.spare
    covariance = variance * system.root @ system.root.T
    cautious = chosen.copy()
    for i in free:
        doubt, ratio = _weight_doubt(system, i, allowed(i), variance, noise_known)
        covariance += doubt
        cautious[i] *= ratio
    return Smoothed(
        point=system.point,
        covariance=covariance,
        weights=tuple(map(float, chosen)),
        freedom=float(np.sum((local.factor @ system.root) ** 2)),
        chi_square=float(np.sum((local.factor @ system.step + local.residual) ** 2)) + local.rest,
        count=local.count,
        scale=float(np.sqrt(variance)),
        deviance=float(system.log_volume + (system.cost if noise_known else system.spare * np.log(variance))),
        cautious=tuple(map(float, cautious)),
    )


def fit_smooth(
    linearise: Callable[[Floats], Linearised],
    start: Floats,
    penalties: Sequence[Penalty],
    *,
    noise_known: bool = True,
    iterations: int = 30,
    tolerance: float = 0.05,
    longest_step: float = np.inf,
) -> Smoothed:
    """Gauss-Newton with a line search, choosing the weights anew at each step.

    It ends when a step would gain less than `tolerance` in chi-square. While the residual is above the noise it is
    taken for noise, so the first steps are smooth ones. No parameter moves by more than `longest_step` at once.
    """
    point, local = np.array(start, dtype=float), linearise(start)
    weights: Sequence[float] | None = None
    for _ in range(iterations):
        excess = max(local.chi_square / local.count / 2, 1.0) ** 0.5 if noise_known else 1.0
        if excess > 1 and local.rest > 0.9 * local.chi_square:
            excess = 1.0
        fit = smooth(local.scaled(excess), point, penalties, noise_known=noise_known, weights=weights)
        weights, step = fit.weights, fit.point - point
        before = local.chi_square / excess**2 + _roughness(point, penalties, weights)
        if before - fit.chi_square - _roughness(fit.point, penalties, weights) < tolerance * fit.scale**2:
            return smooth(local, point, penalties, noise_known=noise_known, weights=weights) if excess > 1 else fit
        step *= min(1.0, longest_step / np.abs(step).max())
        for shrink in (1.0, 0.4, 0.1, 0.02, 0.003):
            trial = linearise(point + shrink * step)
            if trial.chi_square / excess**2 + _roughness(point + shrink * step, penalties, weights) < before:
                point, local = point + shrink * step, trial
                break
        else:
            break
    fit = smooth(local, point, penalties, noise_known=noise_known, weights=weights)
    gain = local.chi_square + _roughness(point, penalties, fit.weights)
    gain -= fit.chi_square + _roughness(fit.point, penalties, fit.weights)
    return replace(fit, point=point, chi_square=local.chi_square, converged=bool(gain < fit.scale**2))


def _roughness(point: Floats, penalties: Sequence[Penalty], weights: Sequence[float]) -> float:
    return sum(w * float(np.sum((p.rows @ point[p.columns]) ** 2)) for p, w in zip(penalties, weights, strict=True))


def _full_rows(penalty: Penalty, size: int) -> Floats:
    rows = np.zeros((len(penalty.rows), size))
    rows[:, penalty.columns] = penalty.rows
    return rows


def _even_weight(local: Linearised, penalty: Penalty) -> float:
    """The weight at which the penalty and the data are of one size."""
    return float((np.sum(local.factor[:, penalty.columns] ** 2) + 1e-30) / (np.sum(penalty.rows**2) + 1e-30))


def _weight_doubt(
    system: _System, which: int, ratios: Floats, variance: float, noise_known: bool
) -> tuple[Floats, float]:
    """What the covariance gains when averaged over one weight, and the ratio that gives the mean square roughness.

    The prior is flat in the roughness itself: a curve that looks straight may yet bend by as much as the data hide.
    """
    deviance, axes, shifts, changes = system.scan(which, ratios, noise_known)
    log_odds = -(deviance + np.log(ratios)) / 2
    odds = np.exp(log_odds - log_odds.max())
    odds /= odds.sum()
    spread = variance * np.diag(np.maximum(odds @ changes, 0)) + (shifts.T * odds) @ shifts
    return axes @ spread @ axes.T, float(1 / (odds @ (1 / ratios)))
