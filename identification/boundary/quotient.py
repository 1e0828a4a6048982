"""Hermansen and Thomsen's Method 1: linear regression on Rayleigh's quotient."""

import numpy as np

from identification.fitting import covariance
from vibid.arrays import Floats


def damping_design(energies: Floats, rates: Floats) -> Floats:
    """The damping ratios' derivatives by the four dampers and the distributed damping, as (mode, 7), after eq. 19.

    `energies` is the matrix Bs of eq. 34 and `rates` the angular frequencies, all nondimensional.
    """
    return np.column_stack([energies[:, 1:], np.ones_like(rates), rates**2, 2 * rates]) / (2 * rates[:, None])


def regress(design: Floats, data: Floats, std: Floats, penalty: Floats | None = None) -> tuple[Floats, Floats]:
    """The values that minimise chi-square + values' `penalty` values, and their covariance (eqs. 37 to 39)."""
    rows, target = design / std[:, None], data / std
    if penalty is not None:
        sizes, directions = np.linalg.eigh(penalty)
        rows = np.vstack([rows, np.sqrt(np.maximum(sizes, 0))[:, None] * directions.T])
        target = np.append(target, np.zeros(len(sizes)))
    norms = np.linalg.norm(rows, axis=0) + 1e-300
    return np.linalg.lstsq(rows / norms, target)[0] / norms, covariance(rows)
