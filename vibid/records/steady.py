"""Steady responses to a sine."""

from dataclasses import dataclass

from vibid.arrays import Complexes
from vibid.dof import Dof
from vibid.records.base import Record, in_unit


@dataclass(frozen=True, kw_only=True, eq=False)
class SteadyState:
    """One dwell as a Fourier series: x(t) = Re sum over k = 1, 2, ... of X[:, k - 1] exp(2 pi i k t / period)."""

    frequency: float = in_unit("Hz")
    """Of the drive."""
    period: float = in_unit("s")
    """Of the response: a whole number of the drive's cycles."""
    force: Complexes = in_unit("N")
    """As (reference, harmonic)."""
    displacement: Complexes = in_unit("m")
    """As (response, harmonic)."""


@dataclass(frozen=True, kw_only=True, eq=False)
class SteadyStates(Record):
    """The dwells of one test, at the same DOFs."""

    kind = "steady"

    states: tuple[SteadyState, ...]
    responses: tuple[Dof, ...]
    references: tuple[Dof, ...]
