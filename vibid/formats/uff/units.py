"""The unit of a function, which a file may state three times over: by label, by type, and by its system of units."""

import math
from typing import Any

from vibid.dof import Dof
from vibid.formats.contents import Trace
from vibid.formats.labels import frf_unit, named_form, sensor_unit, si_unit, tidy
from vibid.formats.uff.codes import QUANTITIES, UnitSystem
from vibid.records.base import Notice


def function_unit(header: dict[str, Any], trace: Trace, system: UnitSystem) -> tuple[str, list[Notice]]:
    """The unit as a label, and what makes it doubtful. A written unit outranks the rest."""
    notices: list[Notice] = []
    label = tidy(header["ordinate_axis_units_lab"])
    if trace.axis.kind == "time":
        scale, unit = _side(header, "ordinate", trace.dof, system, notices)
        return _scaled(scale, unit), notices
    if whole := frf_unit(label, trace.dof, trace.reference):
        unit, form = label, whole[0]
    else:
        above, numerator = _side(header, "ordinate", trace.dof, system, notices)
        below, denominator = _side(header, "orddenom", trace.reference, system, notices)
        if not (numerator and denominator):
            return f"{numerator}/?" if numerator else "", []
        unit = _scaled(above / below, f"({numerator})/{denominator if denominator.isalpha() else f'({denominator})'}")
        unit = "m/N" if unit == "(m)/N" else unit
        if not (whole := frf_unit(unit, trace.dof, trace.reference)):
            return unit, []
        form = whole[0]
    claimed = named_form(header["ordinate_axis_lab"])
    if claimed and claimed != form:
        notices.append(_conflict(f"An FRF is labelled {claimed}, but its unit {unit} is that of {form}."))
    return unit, notices


def _side(
    header: dict[str, Any], side: str, dof: Dof | None, system: UnitSystem, notices: list[Notice]
) -> tuple[float, str]:
    """The numerator or the denominator, as a multiple of a unit."""
    label, quantity = tidy(header[f"{side}_axis_units_lab"]), QUANTITIES.get(header[f"{side}_spec_data_type"])
    if quantity == "force" and dof and dof.is_rotation:
        quantity = "moment"
    if not label:
        if quantity is None:
            return 1.0, ""
        if not system.stated:
            message = "The file names no units, so it is read as SI, the format's default. If it is not, set channels."
            notices.append(Notice("assumed-si", message))
        return system.scale(quantity, dof), si_unit(quantity, dof)
    if quantity and (known := sensor_unit(label, dof)):
        if si_unit(known[0], dof) != si_unit(quantity, dof):
            notices.append(
                _conflict(f"A function has the type {quantity}, but its unit {label} is that of {known[0]}.")
            )
        elif system.stated and not math.isclose(known[1], system.scale(quantity, dof), rel_tol=1e-4):
            notices.append(_conflict(f"A function is labelled {label}, which is not in the units of dataset 164."))
    return 1.0, label


def _scaled(scale: float, unit: str) -> str:
    return unit if scale == 1 else f"{scale!r} {unit}"


def _conflict(fault: str) -> Notice:
    return Notice("conflicting-labels", f"{fault} The written unit decides; if it is wrong, set the unit in channels.")
