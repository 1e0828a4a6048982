"""Stiffness and damping that change while the specimen is shaken: m x'' + c(t) x' + k(t) x = f(t)."""

from identification.solver import Solver
from identification.time_varying.settings import TimeVaryingSettings
from identification.time_varying.solve import check, needs, solve

SOLVER = Solver(settings=TimeVaryingSettings, version=1, needs=needs, check=check, solve=solve)

__all__ = ["SOLVER", "TimeVaryingSettings"]
