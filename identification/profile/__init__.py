"""Flexural stiffness and damping along a beam, after Banks and Rosen (1986).

`SOLVER` fits FRFs or recordings of a `Specimen`.
"""

from identification.profile.settings import ProfileSettings
from identification.profile.solve import check, solve
from identification.solver import Need, Solver

VERSION = 1


def _needs(settings: ProfileSettings) -> tuple[Need, ...]:
    source: Need = "frf" if settings.data == "frf" else "recordings"
    return (source,) if settings.reduce is False else (source, "pod")


SOLVER = Solver(settings=ProfileSettings, version=VERSION, needs=_needs, check=check, solve=solve)

__all__ = ["SOLVER", "VERSION", "ProfileSettings"]
