"""The keys of an `[identify.NAME]` table with `method = "fractional"`."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, field_serializer, field_validator, model_validator

from identification.beam import Theory
from identification.places import Placed
from vibid.errors import InputError, suggest
from vibid.settings import Band, Ratio, Settings, Si, needs_units
from vibid.units import Measured, split_quantity

HIGHEST_ORDER = 1.5
BEAM_UNITS = {"modulus": "Pa", "coefficient": "s^order", "order": ""}


def _is_name(given: Any) -> bool:
    return isinstance(given, str) and re.fullmatch(r"[^\W\d][\w-]*", given) is not None


def read_value(given: Any, unit: str, *, need_units: bool = False, uncertain: bool = True) -> float:
    """A positive quantity in `unit`. A fractional unit depends on the order, so it may be left out, or say s^order."""
    if "s^" in unit:
        need_units = False
        if isinstance(given, str) and ("^order" in given or "^order" in unit):
            given, unit = given.replace("^order", ""), re.sub(r"s\^[^/]+", "s", unit)
    return Si(unit, uncertain=uncertain).read(given, need_units=need_units)


class Element(Placed):
    """Masses, springs or dampers that share one value."""

    units: ClassVar[tuple[str, str]]

    order: float | str
    """The order of the derivative: a number, or the name of an unknown."""
    value: float | str = 1.0
    """A quantity, or the name of an unknown. With `matrix` it may be a bare factor, and is 1 by default."""

    @field_validator("order", mode="plain")
    @classmethod
    def _read_order(cls, given: Any, info: ValidationInfo) -> float | str:
        fixed = cls.model_fields["order"].default
        if cls is not Damper and given != fixed:
            raise ValueError("only a damper has an order. Leave it out, or move this entry to dampers.")
        if cls is not Damper or _is_name(given):
            return given
        if (order := Si("", uncertain=True).read(given)) > HIGHEST_ORDER:
            raise ValueError(f"{given!r} is over {HIGHEST_ORDER}. The order of a dashpot is 1, and of rubber below 1.")
        return order

    @field_validator("value", mode="plain")
    @classmethod
    def _read_value(cls, given: Any, info: ValidationInfo) -> float | str:
        if _is_name(given):
            return given
        return read_value(given, cls.model_construct(**info.data).unit_of(given), need_units=needs_units(info))

    @field_serializer("order", "value")
    def _with_its_uncertainty(self, value: Any) -> Any:
        return {"value": float(value), "std": value.std} if isinstance(value, Measured) else value

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.dofs:
            raise ValueError("say where it is, with at or between.")
        if not self.matrix and "value" not in self.model_fields_set:
            raise ValueError("value is missing. Give a quantity, or the name of an unknown.")
        if not self.matrix and len({dof.is_rotation for dof in self.dofs}) > 1:
            raise ValueError("it acts on both translations and rotations. Make them two entries.")
        return self

    def unit_of(self, given: Any) -> str:
        """The SI unit of its value, which is none where a bare number scales a matrix."""
        if self.matrix and not (isinstance(given, str) and re.match(r"[^\W\d]", split_quantity(given)[1])):
            return ""
        power = "" if self.order == 1 else "^order" if isinstance(self.order, str) else f"^{self.order:g}"
        return self.units[any(dof.is_rotation for dof in self.dofs)].format(power)


class Mass(Element):
    """Masses or moments of inertia."""

    units = ("kg", "kg*m^2")
    order: float | str = 2.0
    """Always 2."""


class Spring(Element):
    """Springs."""

    units = ("N/m", "N*m/rad")
    order: float | str = 0.0
    """Always 0."""


class Damper(Element):
    """Dashpots, or dampers of fractional order."""

    units = ("N*s{}/m", "N*m*s{}/rad")
    order: float | str = 1.0
    """The order of the derivative: a number up to 1.5, or the name of an unknown. 1 is a dashpot."""


class Known(Settings):
    """What is known of the segment's material, and so is not fitted."""

    modulus: Annotated[float, Si("Pa", uncertain=True)] | None = None
    """The static modulus."""
    coefficient: Annotated[float, Si("", uncertain=True)] | None = None
    """The coefficient of the fractional term, in s^order."""
    order: Annotated[float, Si("", uncertain=True), Field(le=HIGHEST_ORDER)] | None = None
    """The order of the derivative."""


class FractionalSettings(Settings):
    """A beam segment, or masses, springs and dampers, with damping of fractional order."""

    segment: str | None = None
    """The name of the segment whose modulus is modulus * (1 + coefficient * (i omega)^order)."""
    theory: Theory = "timoshenko"
    """The beam theory."""
    known: Known = Known.model_construct()
    """Those of the segment's modulus, coefficient and order that are not to be fitted."""
    masses: tuple[Mass, ...] = ()
    """The masses of a model that is no beam."""
    springs: tuple[Spring, ...] = ()
    """Its springs."""
    dampers: tuple[Damper, ...] = ()
    """Its dampers."""
    guess: dict[str, float | str] = Field(default_factory=dict)
    """First guesses by name. Unknown masses and springs need one, within a factor of about three."""
    data: Literal["frf", "modes"] = "frf"
    """Whether to fit the FRFs, or the poles and shapes of the modes."""
    band: Band | None = None
    """The frequencies to fit; by default those of the test."""
    lines: int = Field(default=400, ge=3)
    """The most frequency lines to fit; the most informative are taken."""
    least_coherence: Annotated[Ratio, Field(le=1)] = 0.8
    """Lines of lower coherence are left out."""
    reduce: bool = True
    """Whether to compress the FRFs by the modes of the POD stage."""
    gain_uncertainty: Ratio | None = None
    """The standard uncertainty of each sensor's gain, which is then fitted; by default 5 % on a beam, else none."""
    loss_uncertainty: Ratio = 0.0
    """The standard uncertainty of a loss factor that the other segments, cables or joints add to a beam's FRFs."""
    iteration: Literal["global", "first-order", "second-order"] = "global"
    """A search that needs no close guess, or the paper's inverse sensitivity iteration from the guesses."""
    regularisation: Annotated[float, Field(ge=0)] | Literal["l-curve"] = 0.0
    """Tikhonov's weight on each step of the paper's iteration, over the largest squared singular value."""

    @model_validator(mode="after")
    def _one_model(self, info: ValidationInfo) -> Self:
        if bool(self.segment) == bool(self.elements):
            raise ValueError("name the beam's viscoelastic segment, or else list masses, springs and dampers.")
        if self.elements and self.constants:
            raise ValueError("known is for a segment. Give a known mass, spring or damper its value.")
        if not self.units():
            raise ValueError("nothing is unknown. Put a name in place of a value, or take one out of known.")
        if self.loss_uncertainty and (self.elements or self.data == "modes"):
            raise ValueError('loss_uncertainty needs a segment and data = "frf". In other models, add a damper.')
        if self.regularisation and self.iteration == "global":
            raise ValueError('regularisation needs iteration = "first-order" or "second-order". Set one, or drop it.')
        guesses = self.guesses(needs_units(info))
        for element in (*self.masses, *self.springs):
            if isinstance(element.value, str) and element.value not in guesses:
                example = f'guess = {{ {element.value} = "1 {element.unit_of("1 kg")}" }}'
                raise ValueError(f"the unknown {element.value!r} needs a first guess, as in {example}.")
        return self

    @property
    def elements(self) -> tuple[Element, ...]:
        return (*self.masses, *self.springs, *self.dampers)

    @property
    def constants(self) -> dict[str, float]:
        return {name: float(value) for name, value in self.known if value is not None}

    def units(self) -> dict[str, str]:
        """The unit of each unknown, in the order in which they are first named."""
        if self.segment:
            return {name: unit for name, unit in BEAM_UNITS.items() if name not in self.constants}
        roles: dict[str, str] = {}
        for element in self.elements:
            unit = element.unit_of(self.guess.get(str(element.value), 1.0))
            for name, role in ((element.value, unit), (element.order, "an order")):
                if isinstance(name, str) and roles.setdefault(name, role) != role:
                    raise ValueError(f"{name!r} is both {roles[name] or 'a factor'} and {role}. Use two names.")
        return {name: "" if role == "an order" else role for name, role in roles.items()}

    def guesses(self, need_units: bool = False) -> dict[str, float]:
        """The stated guesses in SI."""
        units, found = self.units(), {}
        for name, given in self.guess.items():
            if name not in units:
                raise ValueError(f"guess names {name!r}, which is no unknown. {suggest(name, units)}")
            try:
                found[name] = read_value(given, units[name], need_units=need_units, uncertain=False)
            except InputError as error:
                raise ValueError(f"guess.{name}: {error}") from None
        return found
