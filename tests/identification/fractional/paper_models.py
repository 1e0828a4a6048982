"""The paper's oscillator and two-mass models, written out as matrices."""

import numpy as np

from identification.fractional.model import Model, Part

ONE = np.ones((1, 1))
FIRST, SECOND, LINK = np.diag([1.0, 0.0]), np.diag([0.0, 1.0]), np.array([[1.0, -1.0], [-1.0, 1.0]])
OSCILLATOR_I, OSCILLATOR_II = np.array([3.0, 1000.0, 1.0]), np.array([3.1, 1080.0, 0.9])
TWO_MASS_I, TWO_MASS_II = np.array([3.0, 100.0, 1.1]), np.array([3.5, 120.0, 0.9])


def _names(order):
    return ("m", "k", "a", order) if isinstance(order, str) else ("m", "k", "a")


def oscillator(order=1 / 3):
    parts = Part(ONE, 2, ("m",)), Part(ONE, 0, ("k",)), Part(ONE, order, ("a",)), Part(ONE, 1)
    return Model(parts, _names(order))


def two_mass(order=1 / 2):
    parts = Part(FIRST, 2, ("m",)), Part(FIRST, 0, ("k",)), Part(FIRST, order, ("a",))
    return Model((*parts, Part(2 * SECOND, 2), Part(1000 * LINK, 0), Part(LINK, 1)), _names(order))


def receptance(model, values, omegas, derivatives=0):
    rows = np.eye(len(model.parts[0].pattern))
    return model.frf(np.asarray(values, float), 1j * np.asarray(omegas, float), rows, rows, derivatives)
