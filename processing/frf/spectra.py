"""Averaged auto and cross spectra, streamed. One channel's frames at a time stay in the processor's cache."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from processing.frf.framing import RESAMPLING_MARGIN, Frame, Framing
from processing.frf.screening import Extremes
from processing.frf.takes import Take
from vibid.arrays import Array, Complexes, Floats

_CHANNEL_VALUES = 1 << 16
_BATCH_VALUES = 1 << 22


@dataclass(frozen=True)
class Spectra:
    """Means over the frames of products of unscaled transforms, with the line first."""

    forces: Complexes
    """X X^H, as (line, reference, reference)."""
    cross: Complexes
    """Y X^H, as (line, response, reference)."""
    responses: Floats
    """|Y|^2, as (line, response)."""

    def at(self, lines: Array) -> "Spectra":
        return Spectra(self.forces[lines], self.cross[lines], self.responses[lines])

    def of(self, references: Array) -> "Spectra":
        return Spectra(self.forces[:, references][:, :, references], self.cross[:, :, references], self.responses)


class _Sums:
    """Running sums. Complex products are summed as real arrays, where einsum fuses the multiplying and adding."""

    def __init__(self, framing: Framing, channels: int, forces: int) -> None:
        self.framing, self.forces, self.taper = framing, forces, framing.taper()
        width = 2 * (framing.size // 2 + 1)
        self.cross = np.zeros((channels, 2 * forces, width))
        self.power = np.zeros((channels, width))

    def transform(self, samples: Array, frames: Sequence[Frame], row: int, buffer: Floats) -> Floats:
        """The spectra of one channel's (frame, sample), with real and imaginary parts interleaved."""
        if self.framing.scheme == "impact":
            samples = np.array([_isolated(*pair, row < self.forces) for pair in zip(samples, frames, strict=True)])
        elif self.framing.window == "exponential":
            samples = samples - _rest_level(samples)[:, None]
        spectra = fft.rfft(np.multiply(samples, self.taper, out=buffer[: len(samples)]), workers=1)
        if self.framing.window == "hann":  # an offset lands on these two lines alone
            spectra[:, :2] -= np.einsum("fs->f", samples, dtype=float)[:, None] * (0.5, -0.25)
        return spectra.view(float)

    def add(self, row: int, spectra: Floats, references: Sequence[Floats]) -> None:
        self.power[row] += np.einsum("fk,fk->k", spectra, spectra)
        for total, reference in zip(self.cross[row], references, strict=True):
            total += np.einsum("fk,fk->k", spectra, reference)

    def mean(self, count: int) -> Spectra:
        cross = (self.cross[..., ::2] + self.cross[..., 1::2]) / count
        joined = np.moveaxis(cross[:, ::2] + 1j * cross[:, 1::2], -1, 0)
        power = (self.power[:, ::2] + self.power[:, 1::2]).T / count
        return Spectra(joined[:, : self.forces], joined[:, self.forces :], power[:, self.forces :])


def average_spectra(
    frames: dict[Take, list[Frame]], framing: Framing, threads: int, advance: Callable[[int], None]
) -> tuple[Spectra, Extremes]:
    """The spectra over `frames`, and what each frame's samples reach. The result does not depend on `threads`."""
    first = next(iter(frames))
    channels, forces, count = len(first.rows), first.forces, sum(map(len, frames.values()))
    sums, extremes = _Sums(framing, channels, forces), Extremes(channels, count)
    batch = max(min(_CHANNEL_VALUES, _BATCH_VALUES // channels) // framing.size, 1)
    threads = min(threads, channels - forces)
    buffers = np.empty((threads, batch, framing.size))

    def respond(rows: list[Array], some: Sequence[Frame], done: int, references: list[Floats], worker: int) -> None:
        with np.errstate(invalid="ignore", over="ignore"):
            for row in range(forces + worker, channels, threads):
                samples = _framed(rows[row], some, framing)
                extremes.note(row, done, rows[row], samples)
                sums.add(row, sums.transform(samples, some, row, buffers[worker]), references)

    done = 0
    with ThreadPoolExecutor(threads) as pool, np.errstate(invalid="ignore", over="ignore"):
        for rows, some in _batches(frames, framing, batch):
            references = []
            for row in range(forces):
                samples = _framed(rows[row], some, framing)
                extremes.note(row, done, rows[row], samples)
                spectra = sums.transform(samples, some, row, buffers[0])
                references += [spectra, (1j * spectra.view(complex)).view(float)]
            for row in range(forces):
                sums.add(row, references[2 * row], references)
            list((pool.map if threads > 1 else map)(partial(respond, rows, some, done, references), range(threads)))
            done += len(some)
            advance(len(some))
        return sums.mean(count), extremes


def _batches(
    frames: dict[Take, list[Frame]], framing: Framing, batch: int
) -> Iterator[tuple[list[Array], Sequence[Frame]]]:
    """Runs of whole, evenly spaced frames, each with the samples that it covers."""
    margin = RESAMPLING_MARGIN if framing.span % 1 else 0
    batch = batch if framing.scheme in ("random", "periodic") and not margin else 1
    for take, every in frames.items():
        first = 0
        while first < len(every):
            some = every[first : first + batch]
            hops = np.diff([frame.start for frame in some])
            uneven = np.flatnonzero((hops != hops[:1]) | (hops > framing.size))
            some = some[: uneven[0] + 1] if len(uneven) else some
            yield take.read(some[0].start - margin, some[-1].stop + margin), some
            first += len(some)


def _framed(row: Array, frames: Sequence[Frame], framing: Framing) -> Array:
    """One channel's samples as (frame, sample)."""
    if framing.span % 1:
        return _resampled(row, framing.span)[None]
    if len(row) < framing.size:
        return np.pad(row, (0, framing.size - len(row)), constant_values=_rest_level(row[-len(row) // 4 :]))[None]
    if len(frames) == 1:
        return row[None]
    return sliding_window_view(row, framing.size)[:: frames[1].start - frames[0].start]


def _resampled(row: Array, span: float) -> Floats:
    """`round(span)` samples spread over exactly `span`, from a row with a margin at both ends.

    No sample moves by over half a step, so a short Taylor series of the band-limited signal gives it.
    """
    size = round(span)
    offset = row.mean()
    edge = np.sin(0.5 * np.pi * np.sin(0.5 * np.pi * (np.arange(RESAMPLING_MARGIN) + 0.5) / RESAMPLING_MARGIN) ** 2)
    length = fft.next_fast_len(len(row), real=True)
    spectrum = fft.rfft((row - offset) * np.concatenate([edge**2, np.ones(size), edge[::-1] ** 2]), length)
    shift = np.arange(size) * (span / size - 1)
    result, factor = row[RESAMPLING_MARGIN:-RESAMPLING_MARGIN].astype(float), np.ones(size)
    for order in range(1, 9):
        spectrum = spectrum * (2j * np.pi * fft.rfftfreq(length))
        factor = factor * shift / order
        result += factor * fft.irfft(spectrum, length)[RESAMPLING_MARGIN : RESAMPLING_MARGIN + size]
    return result


def _rest_level(samples: Array) -> Array:
    """The offset about which the second half of the samples rings."""
    late = samples[..., samples.shape[-1] // 2 :]
    weights = np.hanning(late.shape[-1] + 2)[1:-1]
    return late @ weights / weights.sum()


def _isolated(samples: Array, frame: Frame, is_force: bool) -> Floats:
    """A hit's samples without their offset; the force also without the noise that follows the pulse."""
    hit = frame.hit
    if not is_force or hit is None:
        return samples - _rest_level(samples)
    quiet = samples[: max(hit.start - hit.width - frame.start, 0)]
    flat, fade = hit.stop - frame.start + 8 * hit.width + 32, 8 * hit.width + 32
    window = np.cos(0.5 * np.pi * np.clip((np.arange(len(samples)) - flat) / fade, 0, 1)) ** 2
    around = np.concatenate([quiet, samples[flat : flat + 4 * fade]])
    return (samples - np.median(around if len(around) >= 8 else samples)) * window
