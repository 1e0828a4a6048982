"""Lumped elements at and between measured points, as the solvers' tables name them."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator, model_validator

from vibid.arrays import Floats
from vibid.dof import Dof
from vibid.errors import InputError
from vibid.settings import DofName, Settings


def _end(given: Any) -> Dof | None:
    return None if given is None or str(given).strip().lower() == "ground" else Dof.parse(given)


End = Annotated[Dof | None, PlainValidator(_end), PlainSerializer(lambda dof: str(dof or "ground"), return_type=str)]


class Placed(Settings):
    """Where elements that share one coefficient sit."""

    at: tuple[DofName, ...] = ()
    """The nodes or DOFs that each have one, acting against the ground; with `matrix`, those of its rows."""
    between: tuple[tuple[End, End], ...] = ()
    """Pairs of nodes or DOFs with one between them; one of a pair may be "ground"."""
    matrix: tuple[tuple[float, ...], ...] = ()
    """A pattern over the DOFs of `at`, which the coefficient multiplies."""

    @model_validator(mode="after")
    def _well_placed(self) -> Self:
        if any(first == second for first, second in self.between):
            raise ValueError("a pair in between names one place twice, so nothing acts there. Correct it.")
        if self.matrix and self.between:
            raise ValueError("matrix takes its rows from at. Give the pairs of between an entry of their own.")
        if self.matrix and {len(self.matrix), *map(len, self.matrix)} != {len(self.at)}:
            raise ValueError(f"matrix must be {len(self.at)} by {len(self.at)}: a row and a column for each of at.")
        return self

    @property
    def dofs(self) -> list[Dof]:
        return [*self.at, *(dof for pair in self.between for dof in pair if dof)]

    def strokes(self, dofs: Sequence[Dof], user: str) -> Floats:
        """As (element, dof): what takes motions along `dofs` to the stretch of each element."""
        pairs = [*((dof, None) for dof in self.at), *self.between]
        return np.array([stroke(first, dofs, user) - stroke(second, dofs, user) for first, second in pairs])


def stroke(wanted: Dof | None, dofs: Sequence[Dof], user: str) -> Floats:
    """What takes motions along `dofs` to that along `wanted`. None is the ground, and repeats are averaged.

    A bare node matches the one axis that it has. `user` starts the message of a refusal.
    """
    if wanted is None:
        return np.zeros(len(dofs))
    signs = np.array([d.sign * (d.node == wanted.node and len({d.axis, wanted.axis} - {""}) < 2) for d in dofs])
    axes = sorted({str(dof.positive) for dof, sign in zip(dofs, signs, strict=True) if sign})
    if not axes:
        raise InputError(
            f"{user} needs the motion at {wanted}, which is known only at {', '.join(map(str, dofs))}. "
            "Correct the node, or add that point."
        )
    if len(axes) > 1:
        raise InputError(f"{user} is at node {wanted.node}, which moves along {' and '.join(axes)}. Name one of these.")
    return wanted.sign * signs / np.count_nonzero(signs)
