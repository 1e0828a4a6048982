"""Properties that vary along a beam or with time."""

from collections.abc import Callable

import numpy as np

from hardware_sim.fields import Curve
from vibid.arrays import Floats


def interpolant(curve: Curve) -> Callable[[Floats], Floats]:
    """A smooth function through the pairs, which never overshoots them and is level beyond the first and last."""
    if not isinstance(curve, tuple):
        return lambda x: np.full(np.shape(x), float(curve))
    from scipy.interpolate import PchipInterpolator

    places, values = np.transpose(curve)
    spline = PchipInterpolator(places, values)
    return lambda x: spline(np.clip(x, places[0], places[-1]))
