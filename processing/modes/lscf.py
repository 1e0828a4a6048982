"""First poles: the polyreference least-squares complex frequency-domain estimator, over many orders."""

import numpy as np

from processing.modes.lines import Lines
from processing.modes.noise import running_mean
from vibid.arrays import Array, Complexes
from vibid.records.modes import Stabilisation

MOST_POLES = 60
ORDERS = 12
ARC = 0.9 * 2 * np.pi
"""The part of the unit circle that the band takes. The rest leaves room for poles outside it."""


def stable_poles(lines: Lines, halvings: int = 2) -> tuple[Complexes, Complexes, Stabilisation]:
    """Poles to start from, their (column, pole) participation, and the poles of every order.

    A band with more poles than the top order can hold is done in halves. Poles crowded into its lowest sixteenth,
    as a beam's are, get a look of their own.
    """
    poles, participation, diagram = _over_orders(lines)
    count = lines.x.size
    crowded = np.sum(diagram.orders == diagram.orders.max(initial=0)) > max(0.4 * MOST_POLES, 2 * poles.size)
    if halvings and crowded and count >= 8 * MOST_POLES:
        cut = count // 2
        upper = stable_poles(lines.part(slice(cut - count // 32, None)), halvings - 1)
    elif count >= 16 * 24 and lines.x[count // 16] > 4 * lines.x[0]:
        cut, upper = count // 16, (poles, participation, diagram)
    else:
        return poles, participation, diagram
    lower = stable_poles(lines.part(slice(cut + count // 32)), max(halvings - 1, 0))
    every = np.concatenate([lower[0], upper[0]])
    own = np.concatenate([lower[0].imag < lines.x[cut], upper[0].imag >= lines.x[cut]])
    return every[own], np.hstack([lower[1], upper[1]])[:, own], diagram


def _over_orders(lines: Lines) -> tuple[Complexes, Complexes, Stabilisation]:
    """The poles of the top order that persist through the lower ones."""
    columns = lines.values.shape[1]
    top = min(max(MOST_POLES // columns, 8), lines.x.size // 4)
    orders = np.unique(np.linspace(1, top, ORDERS + 1).round().astype(int)[1:])
    products, projected, gains = _normal_equations(lines, top)
    found = [_poles(lines, products, projected, order) for order in orders]
    tables = [poles for poles, _ in found]
    lower = [np.empty(0, complex), *tables[:-1]]
    every = np.concatenate(tables)
    diagram = Stabilisation(
        orders=np.repeat(orders, [poles.size for poles in tables]),
        frequencies=np.abs(every) * lines.hertz,
        damping=-every.real / np.abs(every),
        stable=np.concatenate([_recurs(lines, *pair) for pair in zip(tables, lower, strict=True)]),
    )
    poles, participation = found[-1]
    kept = sum(_recurs(lines, poles, table) for table in lower[-5:]) >= np.full(poles.size, min(3, len(lower) // 4))
    return poles[kept], participation[:, kept] * gains[:, None], diagram


def _recurs(lines: Lines, poles: Complexes, others: Complexes) -> Array:
    reach = 0.5 * (lines.decay - poles.real) + 0.5 * lines.spacing(poles.imag)
    return np.any(np.abs(poles[:, None] - others) < reach[:, None], axis=1)


def _normal_equations(lines: Lines, top: int) -> tuple[Complexes, Complexes, Array]:
    """The Toeplitz equations of the top order with the numerators eliminated, nested so that they serve every order."""
    from scipy.linalg import solve_triangular

    power = np.abs(lines.values) ** 2
    by_row = power / np.maximum(power.sum(axis=(1, 2), keepdims=True), 1e-300)
    gains = np.sqrt(np.maximum(by_row.sum(axis=(0, 2)), 1e-300))
    values = lines.values / gains[:, None]
    columns = values.shape[1]
    angles = ARC * (lines.x - lines.x[0]) / (lines.x[-1] - lines.x[0])
    powers = np.vander(np.exp(1j * angles), top + 1, increasing=True)
    powers = np.concatenate([powers[:, :0:-1].conj(), powers], axis=1)
    lag = top + np.arange(top + 1) - np.arange(top + 1)[:, None]
    cross, projected = np.zeros((columns, columns, lines.x.size), complex), []
    for row, valid in zip(values, lines.valid, strict=True):
        whole = valid[valid.any(axis=1)].all(axis=0) & valid.any()
        if not whole.any():
            continue
        level = running_mean(np.sum(np.abs(row) ** 2, axis=0), whole, lines.x.size // 8)
        weight = whole / np.where(whole, level, 1)
        cross += weight * row.conj()[:, None] * row
        sums = np.vstack([weight, weight * row]) @ powers
        factor = np.linalg.cholesky(sums[0][lag] + 1e-11 * weight.sum() * np.eye(top + 1))
        projected.append(solve_triangular(factor, sums[1:, lag].transpose(1, 2, 0).reshape(top + 1, -1), lower=True))
    size = (top + 1) * columns
    products = (cross @ powers)[:, :, lag].transpose(2, 0, 3, 1).reshape(size, size)
    return products, np.reshape(projected, (-1, top + 1, size)), gains


def _poles(lines: Lines, products: Complexes, projected: Complexes, order: int) -> tuple[Complexes, Complexes]:
    """The decaying poles of one order. Fixing the lowest coefficient makes those that fit noise grow instead."""
    columns = lines.values.shape[1]
    size = (order + 1) * columns
    part = projected[:, : order + 1, :size].reshape(-1, size)
    reduced = products[:size, :size] - part.conj().T @ part
    reduced += np.eye(size) * (1e-13 * np.trace(products).real / len(products) + 1e-300)
    coefficients = np.linalg.solve(reduced[columns:, columns:], -reduced[columns:, :columns])
    companion = np.eye(order * columns, k=columns, dtype=complex)
    companion[:, :columns] = -coefficients
    if columns == 1:
        inverse_roots, vectors = np.linalg.eigvals(companion), np.ones((1, order), complex)
    else:
        inverse_roots, vectors = np.linalg.eig(companion.T)
    decaying = np.abs(inverse_roots) > 0.2
    logarithm = -np.log(inverse_roots[decaying])
    angle = (logarithm.imag + np.pi - ARC / 2) % (2 * np.pi) - np.pi + ARC / 2
    poles = (logarithm.real + 1j * angle) * (lines.x[-1] - lines.x[0]) / ARC + 1j * lines.x[0]
    kept = (poles.real < 0) & (poles.imag > -2 * poles.real)
    return poles[kept] + lines.decay, vectors[:columns, decaying][:, kept].astype(complex)
