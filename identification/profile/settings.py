"""The keys of an `[identify]` table whose method is "profile"."""

from typing import Annotated, Literal

from pydantic import Field

from identification.smoothing import Degree
from vibid.settings import Band, Settings, Si


class ProfileSettings(Settings):
    """Flexural stiffness and Kelvin-Voigt damping along a beam."""

    data: Literal["frf", "recording"] = "frf"
    """What is fitted: the test's FRFs, or its recorded forces and responses."""
    unknown: Literal["both", "stiffness", "damping"] = "both"
    """Which function is sought; the other keeps the shape that the specimen gives it, and only its level is fitted."""
    band: Band | None = None
    """The frequencies to fit; by default the test's band."""
    theory: Literal["auto", "euler-bernoulli", "timoshenko"] = "auto"
    """Whether shear and rotary inertia count; "auto" fits how much they do."""
    base_acceleration: Annotated[float, Si("m/s^2", "any")] = 0.0
    """Steady acceleration of a cantilever's root towards its tip: "1 g" standing upright, "-1 g" hanging."""
    cells: int = Field(default=40, ge=1, le=200)
    """The number of spline cells for the stiffness; the damping has at most 12."""
    degree: Degree = 1
    """The degree of the splines: 0, 1 or 3."""
    smoothing: Annotated[float, Si("", "non-negative")] | None = None
    """A fixed weight on the mean square slope of the functions' logarithms; by default the data choose it."""
    losses: int = Field(default=3, ge=0, le=6)
    """The most local losses to look for."""
    gain_uncertainty: Annotated[float, Si("")] = 0.03
    """The standard uncertainty of each sensor's sensitivity, within which its gain is fitted."""
    lines: int = Field(default=600, ge=20)
    """The most frequency lines to fit, chosen by their information."""
    reduce: bool | None = None
    """Whether the responses are reduced by POD; by default where there are more than 16."""
