"""The FRF stage, from recordings to the record."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from processing.frf import quality
from processing.frf.estimators import Averaging, Solution, solve, unsmoothed, weigh_frames
from processing.frf.framing import Framing, choose_scheme, plan_frames
from processing.frf.merge import merge_frfs
from processing.frf.screening import screen
from processing.frf.settings import FrfSettings
from processing.frf.sines import sine_spectra
from processing.frf.spectra import average_spectra
from processing.frf.takes import Setup, group_setups
from vibid.arrays import Array, Floats
from vibid.errors import InputError
from vibid.progress import report_progress
from vibid.records.base import Notice, inherited
from vibid.records.frf import DERIVATIVES, Frf
from vibid.records.recording import Recording


@dataclass(frozen=True)
class _Lines:
    """One set-up's result as measured: before delays, quantities and dead channels are seen to."""

    frequencies: Floats
    solution: Solution
    level: Floats
    density: Floats | None
    averages: int
    averaging: Averaging
    alive: Array
    notices: list[Notice]
    decay: float = 0.0


def estimate_frf(recordings: Recording | Sequence[Recording], *, threads: int | None = None, **settings: Any) -> Frf:
    """FRFs from one recording or several. Repeats are averaged, and set-ups at other DOFs are merged.

    `settings` are those of `FrfSettings`. `threads` changes only the speed; by default it is
    OMP_NUM_THREADS, or else up to four.
    """
    options = FrfSettings.parse(settings)
    given = [recordings] if isinstance(recordings, Recording) else recordings
    if not isinstance(given, Sequence) or not given or not all(isinstance(item, Recording) for item in given):
        raise InputError("estimate_frf needs a Recording or a list of them. Make one with Recording.from_arrays.")
    setups, notices = group_setups(given)
    takes = [take for setup in setups for take in setup.takes]
    scheme = choose_scheme(takes, options)
    framing = None if scheme == "sine" else plan_frames(scheme, takes, options)
    total, done = sum(map(len, framing.frames.values())) if framing else len(takes), 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        report_progress(done, total)

    parts = []
    for setup in setups:
        if framing is None:
            parts.append(_record(setup, _stepped(setup, options, advance), None, options))
        elif any(framing.frames[take] for take in setup.takes):
            lines = _framed(setup, framing, options, _threads(threads), advance)
            parts.append(_record(setup, lines, framing, options))
    if framing and (unused := sum(not frames for frames in framing.frames.values())):
        message = f"{unused} of {len(takes)} recordings hold no whole frame or hit, and were left out. Repeat them."
        notices.append(Notice("recording-skipped", message))
    frf = merge_frfs(parts)
    return replace(frf, **inherited([*given, frf], notices))


def _threads(given: int | None) -> int:
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(given or (int(limit) if limit.isdecimal() else min(os.cpu_count() or 1, 4)), 1)


def _framed(
    setup: Setup, framing: Framing, options: FrfSettings, threads: int, advance: Callable[[int], None]
) -> _Lines:
    frames = {take: framing.frames[take] for take in setup.takes}
    spectra, extremes = average_spectra(frames, framing, threads, advance)
    doubles = np.array([bool(frame.hit and frame.hit.double) for some in frames.values() for frame in some])
    verdict = screen(setup, extremes, doubles, "hit" if framing.scheme == "impact" else "frame")
    if not verdict.frames.all():  # rare, so a second pass costs less than screening ahead of the first
        keep = iter(verdict.frames)
        frames = {take: list(compress(some, [next(keep) for _ in some])) for take, some in frames.items()}
        spectra, _ = average_spectra(frames, framing, threads, lambda count: None)
    spectra = spectra.of(verdict.channels[: setup.forces])
    count, rate = int(verdict.frames.sum()), setup.takes[0].recording.sample_rate
    if count < spectra.forces.shape[1]:
        raise InputError(f"{setup.forces} forces need as many averages, and there are {count}. Record more frames.")
    frequencies = np.arange(len(spectra.forces)) * (rate / framing.span)
    power = np.einsum("lrr->lr", spectra.forces).real
    total = (power / power[1:].sum(axis=0)).sum(axis=1)
    used = quality.excited_lines(total) if framing.scheme == "periodic" else np.ones(len(power), dtype=bool)
    level = np.zeros(len(power))
    level[used] = quality.force_level(total[used])
    used &= _within(frequencies, _band(setup, options))
    averaging = weigh_frames(list(frames.values()), framing)
    sharp = unsmoothed(spectra).at(used) if framing.corrected else None
    solution = solve(spectra.at(used), averaging, options.estimator, sharp=sharp)
    energy = np.sum(framing.taper() ** 2) if framing.window == "hann" else framing.size
    density = 2 * power[used] / (rate * energy)
    decay = float(np.log(1 / framing.window_end) * rate / framing.size)
    return _Lines(
        frequencies[used], solution, level[used], density, count, averaging, verdict.channels, verdict.notices, decay
    )


def _stepped(setup: Setup, options: FrfSettings, advance: Callable[[int], None]) -> _Lines:
    frequencies, steps, alive, notices = sine_spectra(setup, advance)
    used = _within(frequencies, options.band and (options.band[0] * (1 - 1e-3), options.band[1] * (1 + 1e-3)))
    steps = list(compress(steps, used))
    solutions = [solve(s.of(alive[: setup.forces]), Averaging(n), options.estimator, pool=False) for s, n in steps]
    joined: dict[str, Any] = {}
    for name in vars(solutions[0]):
        parts = [getattr(solution, name) for solution in solutions]
        some = next((part for part in parts if part is not None), None)
        joined[name] = None if some is None else np.concatenate([some * np.nan if p is None else p for p in parts])
    count = int(np.median([n for _, n in steps]))
    alive = (
        alive
        | (np.arange(len(alive)) >= setup.forces)
        & np.r_[alive[: setup.forces], np.isfinite(joined["values"]).any(axis=(0, 2))]
    )
    averaging = Averaging(max(count, setup.forces + 1))
    return _Lines(frequencies[used], Solution(**joined), np.ones(len(steps)), None, count, averaging, alive, notices)


def _band(setup: Setup, options: FrfSettings) -> tuple[float, float] | None:
    stated = setup.takes[0].recording.excitation
    return options.band or (stated.band if stated else None)


def _within(frequencies: Floats, band: tuple[float, float] | None) -> Array:
    low, high = band or (0.0, np.inf)
    inside = (frequencies >= low * (1 - 1e-9)) & (frequencies <= high * (1 + 1e-9))
    if not inside.any():
        raise InputError(
            f"band is {low:g} to {high:g} Hz, and holds none of the {len(frequencies)} lines from "
            f"{frequencies[0]:g} to {frequencies[-1]:g} Hz. Widen or move it."
        )
    return inside


def _assess(
    setup: Setup, lines: _Lines, framing: Framing | None, options: FrfSettings
) -> tuple[tuple[float, float], list[Notice]]:
    """The band where force and coherence are good, and the warnings."""
    solution, frequencies, alive = lines.solution, lines.frequencies, lines.alive[setup.forces :]
    coherence = quality.true_coherence(solution, lines.averaging.independent, solution.values.shape[2])
    good = quality.good_lines(lines.level, None if coherence is None else coherence[:, alive]) & (frequencies > 0)
    first, last = np.flatnonzero(good)[[0, -1]] if good.any() else (0, len(good) - 1)
    judged = slice(None) if _band(setup, options) else slice(first, last + 1)
    notices = [*setup.notices(), *lines.notices]
    if solution.values.shape[2] > 1:
        notices += quality.check_references(setup, solution.separation[judged])
    if _band(setup, options):
        notices += quality.check_force(frequencies, lines.level, good)
    if coherence is None:
        mend = "so coherence and variance are unknown and noise goes unseen. Record more hits or frames."
        count = "is only one average" if lines.averages == 1 else "are no more independent averages than forces"
        notices.append(Notice("single-average", f"There {count}, {mend}"))
    else:
        strong = (lines.level[judged] > 1e-3) | good[judged]
        notices += quality.check_coherence(setup, coherence[judged][strong if strong.any() else ~strong], alive)
    if framing is not None:
        values, variance = (
            None if part is None else part[first : last + 1, alive].reshape(last + 1 - first, -1)
            for part in (solution.values, solution.variance)
        )
        assert values is not None
        notices += quality.check_resolution(frequencies[first : last + 1], values, variance, framing)
    return (float(frequencies[first]), float(frequencies[last])), notices


def _record(setup: Setup, lines: _Lines, framing: Framing | None, options: FrfSettings) -> Frf:
    band, notices = _assess(setup, lines, framing, options)
    forces, solution = setup.forces, lines.solution
    references, responses = lines.alive[:forces], lines.alive[forces:]

    def arranged(part: Array | None) -> Any:
        """As (response, reference, line), with NaN for dead channels."""
        if part is None:
            return None
        full = np.full((len(responses), forces, len(part)), np.nan, dtype=part.dtype)
        full[np.ix_(responses, references)] = np.moveaxis(part[:, responses], 0, -1)
        return full

    laplace = 2j * np.pi * lines.frequencies + lines.decay
    delays, orders = np.array([channel.delay for channel in setup.channels]), setup.derivatives
    scale: Any = 1.0
    if np.ptp(delays) or np.ptp(orders):
        lag = delays[forces:, None, None] - delays[:forces, None]
        scale = np.exp(lag * laplace) * laplace ** (orders.max() - orders)[:, None, None]
    density = None
    if lines.density is not None:
        density = np.full((forces, len(laplace)), np.nan)
        density[references] = lines.density.T
    multiple = solution.multiple_coherence
    return Frf(
        frequencies=lines.frequencies,
        values=arranged(solution.values) * scale,
        form=next(form for form, order in DERIVATIVES.items() if order == orders.max()),
        references=setup.dofs[0],
        responses=setup.dofs[1],
        located=setup.located,
        coherence=arranged(solution.coherence),
        multiple_coherence=None if multiple is None else np.where(responses[:, None], multiple.T, np.nan),
        variance=None if solution.variance is None else arranged(solution.variance) * np.abs(scale) ** 2,
        force_spectrum=density,
        averages=lines.averages,
        band=band,
        added_decay=lines.decay,
        line_correlation=float(lines.averaging.line_correlation),
        warnings=tuple(dict.fromkeys(notices)),
    )
