"""What the study must know of a solver. Each file in `methods/` fills in one `Method`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Mistake:
    """An ordinary way in which a campaign is wrong."""

    make: Callable
    """From a random generator and the campaign's tables: changes the bench, and tells the solver nothing."""
    cover: Callable | None = None
    """For a mistake that no data can reveal: states in the tables the input uncertainty that covers it."""


def every_channel(tables):
    return [channel["input"] for channel in tables["rig"]["channels"]]


@dataclass(frozen=True)
class Method:
    example: str
    """The shipped campaign that the trials start from."""
    draw: Callable
    """From a random generator: a truth by name, in SI. Each float in it is an unknown of the Cramér-Rao bound."""
    simulation: Callable
    """From that truth and the example's `[simulation]` table: the keys to replace. It is smooth in each float."""
    mistakes: tuple[Mistake, ...]
    calibrated: Callable = every_channel
    """From the tables: the inputs whose gains `gain_uncertainty` describes."""


def spread(rng, low, high):
    """A log-uniform draw."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def text(value, unit):
    """A quantity as a campaign states it, with every digit."""
    return f"{float(value)!r} {unit}"


def solver_table(tables):
    (table,) = tables["identify"].values()
    return table


def sensor_table(tables, terminal):
    return tables["simulation"].setdefault("sensors", {}).setdefault(terminal, {})
