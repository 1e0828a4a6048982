"""The keys of an `[identify.NAME]` table with `method = "energy"`."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, ValidationInfo, field_validator, model_validator

from identification.places import Placed
from vibid.arrays import Floats
from vibid.errors import suggest
from vibid.settings import Ratio, Settings, Si, needs_units

EXPONENTS = {"coulomb": 0.0, "viscous": 1.0, "quadratic": 2.0}
ForceLaw = Callable[[Floats, Floats], Floats]
"""The force per unit of the coefficient, from displacement and velocity, value by value."""


def _law(given: Any) -> Any:
    if callable(given) or given in (names := (*EXPONENTS, "power")):
        return given
    raise ValueError(f"{given!r} is not a damping law. {suggest(str(given), names)}")


Law = Annotated[str | ForceLaw, PlainValidator(_law)]
Position = Annotated[float, Si("m", "non-negative")]


class Term(Placed):
    """Dampers of one law that share one coefficient."""

    law: Law
    """One of "viscous", "quadratic", "coulomb", "power"; in Python also a function of displacement and velocity."""
    exponent: Annotated[float, Field(ge=0, le=10)] | None = None
    """For "power": the force is the coefficient times the speed to this power."""
    along: tuple[Position, Position] | None = None
    """The span over which the damping is spread; the coefficient is then per length."""
    unit: str | None = None
    """The SI unit of the coefficient, where the law is a function."""
    coefficient: Annotated[float, Si("", "any", uncertain=True)] | None = None
    """Its value where it is known, such as "15 N*s/m ± 5 %"; it is then not fitted."""

    @field_validator("coefficient", mode="before")
    @classmethod
    def _in_its_unit(cls, given: Any, info: ValidationInfo) -> float | None:
        if given is None or "law" not in info.data:
            return None
        term = cls.model_construct(**info.data)
        unit = term.si_unit(any(dof.is_rotation for dof in term.dofs))
        return Si(unit, "any", uncertain=True).read(given, need_units=needs_units(info))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.law == "power") != (self.exponent is not None):
            raise ValueError('law = "power" and exponent go together. Give both or neither.')
        if self.unit is not None and not callable(self.law):
            raise ValueError(f"the unit of a {self.law} term follows from its law. Leave unit out.")
        if bool(self.along) == bool(self.at or self.between):
            raise ValueError("say where the dampers are: with at and between, or else with along.")
        if self.along and self.along[0] >= self.along[1]:
            raise ValueError(f"along runs from {self.along[0]:g} m to {self.along[1]:g} m. Give the lower end first.")
        if self.matrix and self.law != "viscous":
            raise ValueError('matrix needs law = "viscous". Place other dampers with at and between.')
        return self

    @property
    def power(self) -> float | None:
        """The exponent of the speed in the force, or None where the law is a function."""
        return None if callable(self.law) else EXPONENTS.get(self.law, self.exponent)

    def si_unit(self, rotational: bool) -> str:
        """The unit of the coefficient."""
        if self.power is None:
            return self.unit or ""
        effort, motion = ("N*m", "rad") if rotational else ("N", "m")
        above, below = _raised("s", self.power), _raised(motion, self.power + bool(self.along))
        return effort + (above and f"*{above}") + (below and f"/{below}")


def _raised(unit: str, power: float) -> str:
    return "" if power == 0 else unit if power == 1 else f"{unit}^{power:g}"


class EnergySettings(Settings):
    """Damping coefficients from the balance of the work put in and dissipated over a cycle."""

    terms: dict[str, Term]
    """The damping terms by name; each gives one parameter."""
    candidates: dict[str, Term] = Field(default_factory=dict)
    """Further terms that may be present: every choice among them and `terms` is fitted and ranked."""
    fixed: tuple[Position, ...] | None = None
    """Positions that do not move, for terms along a span; by default the specimen's clamped and pinned ends."""
    integration: Literal["numerical", "harmonic", "synchronous"] = "numerical"
    """Over all harmonics; over the fundamental alone; or with all points also taken to move in one phase."""
    weighting: Literal["noise", "work", "equal"] = "noise"
    """Each dwell's balance is divided by its own noise, by the work put in, or by nothing."""
    non_negative: bool = False
    """Whether to keep every coefficient at zero or above."""
    reduce: bool = False
    """Whether to keep only the part of the motion that lies in the modes of the POD stage."""
    phase_uncertainty: Annotated[float, Si("rad", "non-negative")] | None = None
    """The standard uncertainty of the phase between each force and the responses, such as "0.1 deg"."""
    gain_uncertainty: Ratio | None = None
    """The standard uncertainty of each sensor's calibration, such as "1 %"."""

    @model_validator(mode="after")
    def _something_to_find(self) -> Self:
        if all(term.coefficient is not None for term in self.terms.values()):
            raise ValueError('terms holds nothing to find. Add one such as drag = { law = "quadratic", at = [1] }.')
        if twice := set(self.terms) & set(self.candidates):
            raise ValueError(f"{min(twice)!r} is in both terms and candidates. Keep it in one.")
        if any(term.coefficient is not None for term in self.candidates.values()):
            raise ValueError("a candidate cannot have a known coefficient. Move it to terms.")
        if self.candidates and len(self.terms) + len(self.candidates) > 10:
            raise ValueError("terms and candidates are more than ten, too many to try every choice. Drop some.")
        return self
