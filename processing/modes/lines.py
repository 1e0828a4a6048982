"""The lines of a band, in the one form and scale that the fit works in."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vibid.arrays import Array, Complexes, Floats
from vibid.errors import InputError
from vibid.records.frf import Frf


@dataclass(frozen=True, eq=False)
class Lines:
    """Accelerances as (row, column, line), over frequencies in units of the highest.

    Mode shapes run along the rows. These are the responses, or the references of a roving hammer, by reciprocity.
    """

    x: Floats
    values: Complexes
    valid: Array
    variance: Floats | None
    """What the FRF record states, or 0."""
    force: Floats | None
    """The force spectrum, as (line,)."""
    force_error: Floats | None
    """What the FRF record states of a hammer's noise, as (force, line), or 0."""
    force_window: tuple[float, float] | None
    decay: float
    correlation: float
    """How many neighbouring lines share one error."""
    hertz: float
    scale: float
    transposed: bool
    source: Frf
    """The record, cut to these lines."""

    @property
    def laplace(self) -> Complexes:
        return 1j * self.x + self.decay

    @cached_property
    def measured(self) -> Array:
        """Whether each (row, column) FRF holds data."""
        return np.asarray(self.valid.any(axis=-1))

    @property
    def channels(self) -> int:
        return int(self.measured.sum())

    @property
    def unknowns(self) -> int:
        """The complex unknowns of one mode: its pole, its shape, and its participation apart from scale."""
        return int(self.measured.any(axis=0).sum() + self.measured.any(axis=1).sum())

    @cached_property
    def balance(self) -> Floats:
        """Factors for each row that bring them all to one size, whatever their units; as (row, column)."""
        sizes = np.sqrt(np.sum(np.abs(self.values) ** 2, axis=(1, 2)))[:, None]
        return self.measured / np.where(sizes > 0, sizes, 1)

    @cached_property
    def _steps(self) -> Floats:
        return np.gradient(self.x)

    @cached_property
    def grid(self) -> tuple[float, float, Array]:
        """The start and step of the even grid nearest the lines, and each line's place on it.

        Lines may be missing, and a file may have rounded their frequencies, so no one step is the grid's.
        """
        steps = np.diff(self.x)
        single = steps[steps < 1.75 * steps.min()].mean()
        numbers = np.append(0, np.cumsum(np.rint(steps / single))).astype(int)
        step, start = np.polyfit(numbers, self.x, 1)
        return float(start), float(step), numbers

    @cached_property
    def numbers(self) -> Array | None:
        """Each line's place on the even grid of an FFT, or None if they are too few or too uneven to be from one."""
        if self.x.size < 64:
            return None
        numbers = self.grid[2]
        places = (self.x - self.x[0]) * numbers[-1] / np.ptp(self.x)
        dense = np.median(np.diff(numbers)) == 1 and numbers[-1] < 4 * numbers.size
        return numbers if dense and np.abs(places - numbers).max() < 0.2 else None

    def spacing(self, at: Array | float) -> Floats:
        """The distance between lines near each frequency."""
        return np.asarray(np.interp(at, self.x, self._steps))

    def force_scatter(self, at: float) -> Floats:
        """The relative standard deviation that a hammer's noise gives each force near a frequency."""
        if self.force_error is None:
            return np.zeros(len(self.source.references))
        return np.sqrt(self.force_error[:, np.abs(self.x - at).argmin()])

    def part(self, chosen: slice) -> "Lines":
        """The frequencies and values of some of the lines, in the same units."""
        x, values, valid = self.x[chosen], self.values[..., chosen], self.valid[..., chosen]
        return replace(
            self, x=x, values=values, valid=valid, variance=None, force=None, force_error=None, force_window=None
        )

    def holds(self, poles: Complexes) -> Array:
        """Whether each pole's frequency lies within the lines."""
        return (np.abs(poles) >= self.x[0]) & (np.abs(poles) <= self.x[-1])

    def to_frf(self, accelerances: Complexes) -> Frf:
        """A record of `accelerances`, laid out like `values`, in the form and units of the source."""
        values = np.where(self.measured[..., None], accelerances * self.scale, self.values)
        values = values.swapaxes(0, 1) if self.transposed else values
        values = np.where(np.isfinite(self.source.values).any(axis=-1, keepdims=True), values, np.nan)
        return replace(self.source, values=values, form="accelerance").to_form(self.source.form)


def choose_band(frf: Frf, band: tuple[float, float] | None) -> tuple[float, float]:
    """The band asked for, else the record's own, else all of it; never beyond the record's lines."""
    if frf.frequencies.size == 0:
        raise InputError("The FRFs have no lines. Give FRFs that hold data.")
    first, last = float(frf.frequencies[0]), float(frf.frequencies[-1])
    low, high = band or frf.band or (first, last)
    if band and (low > last or high < first):
        raise InputError(
            f"band is {low:g} to {high:g} Hz, but the FRFs run from {first:g} to {last:g} Hz. Give a band within them."
        )
    return max(low, first), min(high, last)


def select_lines(frf: Frf, band: tuple[float, float]) -> Lines | None:
    """The lines of `band` that hold data, or None if there are none. An exact zero is not a measurement."""
    with np.errstate(invalid="ignore"):
        accelerance = frf.to_form("accelerance")
    valid = np.isfinite(accelerance.values) & (accelerance.values != 0)
    inside = (frf.frequencies >= band[0]) & (frf.frequencies <= band[1]) & (frf.frequencies > 0)
    kept = np.flatnonzero(inside & valid.any(axis=(0, 1)))
    if kept.size == 0:
        return None
    transposed = len(frf.references) > len(frf.responses)

    def laid_out(array: Array) -> Array:
        array = np.where(valid[..., kept] & np.isfinite(array[..., kept]), array[..., kept], 0)
        return np.ascontiguousarray(array.swapaxes(0, 1) if transposed else array)

    values, hertz = laid_out(accelerance.values).astype(complex), float(frf.frequencies[kept[-1]])
    scale = float(np.abs(values).max())
    source = Frf(
        frequencies=frf.frequencies[kept],
        values=frf.values[..., kept],
        form=frf.form,
        responses=frf.responses,
        references=frf.references,
        located=frf.located,
        added_decay=frf.added_decay,
        smoothing=frf.smoothing,
        simulated=frf.simulated,
    )
    return Lines(
        x=source.frequencies / hertz,
        values=values / scale,
        valid=values != 0,
        variance=None if accelerance.variance is None else laid_out(accelerance.variance) / scale**2,
        force=None if frf.force_spectrum is None else np.nansum(frf.force_spectrum[:, kept], axis=0),
        force_error=None if frf.force_error is None else np.nan_to_num(frf.force_error[:, kept]),
        force_window=frf.force_window,
        decay=frf.added_decay / (2 * np.pi * hertz),
        correlation=max(frf.line_correlation, 1.0),
        hertz=hertz,
        scale=scale,
        transposed=transposed,
        source=source,
    )
