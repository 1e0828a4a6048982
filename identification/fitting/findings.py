"""From a fit to parameters, rivals and warnings."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from identification.fitting.linear import pseudo_inverse
from identification.fitting.misfit import Misfit, judge_misfit
from identification.fitting.optimiser import Minimum
from identification.fitting.problem import Fit, real_rows
from identification.fitting.profiles import walk
from identification.fitting.unknowns import Unknown
from identification.fitting.verdicts import normal_parameter, verdict
from vibid.arrays import Array, Floats
from vibid.progress import report_progress
from vibid.records.base import Notice
from vibid.records.estimate import Parameter, Rival

_RIVAL_EXCESS = 6.0
"""A fit within this chi-square of the best is at least a twentieth as likely."""
_MOST_RIVALS = 4
_STRAINED = 4.0
_BETTER = 0.2


@dataclass(frozen=True, eq=False)
class Findings:
    """What a fit shows."""

    parameters: dict[str, Parameter]
    rivals: tuple[Rival, ...]
    warnings: tuple[Notice, ...]
    misfit: Misfit
    fit: Fit
    """The final fit, which widening or a profile may have moved. Draw comparisons from its values."""
    covariance: Floats
    """Linearised, of all unknowns: widened, with the inputs' share, and infinite where the data fix nothing."""

    @property
    def fields(self) -> dict[str, Any]:
        """The keywords of an `Estimate` that these findings fill."""
        return {
            "parameters": self.parameters,
            "rivals": self.rivals,
            "warnings": self.warnings,
            "misfit": self.misfit.ratio,
        }

    def derived(self, function: Callable[[Floats], float], unit: str, *, advice: str = "") -> Parameter:
        """A smooth function of the values, with its linearised interval."""
        values, stds = self.fit.values, np.sqrt(np.diag(self.covariance))
        steps = 1e-6 * np.where(values != 0, np.abs(values), np.where(np.isfinite(stds) & (stds > 0), stds, 1.0))
        value = function(values)
        slopes = np.array([function(values + step) - value for step in np.diag(steps)]) / steps
        used = slopes != 0
        matrix = self.covariance[np.ix_(used, used)]
        variance = slopes[used] @ matrix @ slopes[used] if np.isfinite(matrix).all() else math.inf
        return normal_parameter(value, math.sqrt(max(variance, 0)), unit, quantile=self.misfit.quantile, advice=advice)


def conclude(
    fit: Fit,
    *,
    effects: Mapping[str, Array] | None = None,
    series: Array | int | None = None,
    noise_known: bool = True,
    profile: bool = True,
    advice: str = "Measure over a wider band, at more points or with less noise.",
    causes: str = "",
) -> Findings:
    """Test the misfit, widen, and give each unknown that is no nuisance its 95 % interval and verdict.

    `effects` holds, by name, the change in the residuals for one standard uncertainty of an input: see
    `input_effects`. They widen the intervals and excuse a misfit that they explain, but do not move the values.
    `series`, `noise_known` and `causes` go to `judge_misfit`. Without `profile` the intervals are linearised,
    which saves some ten evaluations of the Jacobian for each parameter.
    """
    effects = effects or {}
    for _ in range(4):
        misfit = _test(fit, effects, series, noise_known, causes)
        problem = fit.problem.widened(misfit.widening)
        wide = Fit.of(problem, [_rescaled(fit, minimum, misfit.widening) for minimum in fit.minima])
        matrix, shifts = _linearised(wide, effects)
        spans, rivals, lowest = _spans(wide, matrix, misfit.quantile, profile)
        if lowest.chi2 > wide.chi2 - _BETTER:
            break
        fit = Fit.of(fit.problem, [fit.problem.descend(lowest.point), *fit.minima])
    parameters = {}
    for index, span in spans.items():
        unknown, shares = problem.unknowns[index], dict(zip(effects, shifts[index], strict=True))
        parameters[unknown.name] = _parameter(unknown, float(wide.values[index]), span, shares, misfit, advice)
    warnings = (*misfit.warnings, *_warnings(wide, rivals))
    return Findings(parameters, rivals, warnings, misfit, wide, matrix + shifts @ shifts.T)


def _effect_rows(fit: Fit, effects: Mapping[str, Array], rows: int) -> Floats:
    """The effects as (row, input), with zeros in the rows of the priors."""
    matrix = np.zeros((rows, len(effects)))
    for column, effect in zip(matrix.T, effects.values(), strict=True):
        flat = real_rows(effect)
        column[: len(flat)] = flat / fit.problem.widening
    return matrix


def _test(fit: Fit, effects: Mapping[str, Array], series: Array | int | None, known: bool, causes: str) -> Misfit:
    """The misfit of the data, once the uncertain inputs have explained what they can."""
    point, raw = fit.minima[0].point, np.asarray(fit.problem.model(fit.values))
    residuals, jacobian = fit.problem.residuals(point), fit.problem.jacobian(point)
    count = len(residuals) - len(fit.problem.with_prior)
    free = (point > fit.problem.axes.low) & (point < fit.problem.axes.high)
    jacobian = jacobian[:, free]
    if effects and known:
        below = np.eye(len(effects), jacobian.shape[1] + len(effects), jacobian.shape[1])
        jacobian = np.vstack([np.hstack([jacobian, _effect_rows(fit, effects, len(residuals))]), below])
        residuals = np.append(residuals, np.zeros(len(effects)))
    inverse = pseudo_inverse(jacobian)[0]
    if effects and known:
        residuals = residuals - jacobian @ (inverse @ residuals)
    fitted = float(np.sum(jacobian[:count] * inverse.T[:count]))
    left: Array = residuals[:count] * fit.problem.widening
    if np.iscomplexobj(raw):
        left = left[: raw.size] + 1j * left[raw.size :]
    return judge_misfit(left.reshape(raw.shape), fitted, series=series, noise_known=known, causes=causes)


def _rescaled(fit: Fit, minimum: Minimum, widening: float) -> Minimum:
    """A minimum under the widened noise. It moves only where priors now weigh more."""
    ratio = (fit.problem.widening / widening) ** 2
    if abs(ratio - 1) < 1e-9 or not len(fit.problem.with_prior):
        return replace(minimum, chi2=minimum.chi2 * ratio)
    return fit.problem.widened(widening).descend(minimum.point)


def _linearised(fit: Fit, effects: Mapping[str, Array]) -> tuple[Floats, Floats]:
    """The covariance of the values, and their shifts as (unknown, input)."""
    jacobian = fit.problem.jacobian(fit.minima[0].point)
    inverse, unseen = pseudo_inverse(jacobian)
    inverse = inverse * fit.problem.axes.slopes(fit.values)[:, None]
    matrix = inverse @ inverse.T
    matrix[unseen, unseen] = np.inf
    return matrix, -inverse @ _effect_rows(fit, effects, len(jacobian))


def _spans(
    fit: Fit, matrix: Floats, quantile: float, profile: bool
) -> tuple[dict[int, list[float]], tuple[Rival, ...], Minimum]:
    """Each reported unknown's interval over all the minima that fit, the rivals, and the lowest point met."""
    problem, lowest, rivals, shown = fit.problem, fit.minima[0], [], [fit.minima[0]]
    reported = [index for index, unknown in enumerate(problem.unknowns) if not unknown.nuisance]
    if quantile == math.inf:
        return {index: [-math.inf, math.inf] for index in reported}, (), lowest
    spans = {index: [math.inf, -math.inf] for index in reported}
    for rank, minimum in enumerate(fit.minima):
        excess, values = minimum.chi2 - fit.chi2, problem.axes.values(minimum.point)
        if excess > max(_RIVAL_EXCESS, quantile**2):
            break
        outside = rank and any(not spans[i][0] <= values[i] <= spans[i][1] for i in reported)
        if outside and all(_apart(fit, better, minimum) for better in shown):
            shown.append(minimum)
            rivals.append(Rival(values={problem.unknowns[i].name: float(values[i]) for i in reported}, excess=excess))
        for done, index in enumerate(reported if excess < quantile**2 else ()):
            report_progress(rank * len(reported) + done, len(fit.minima) * len(reported))
            for end, side in enumerate((-1, 1)):
                if side * values[index] <= side * spans[index][end]:
                    continue
                if profile:
                    edge = walk(problem, minimum, index, side, fit.chi2, quantile)
                    lowest = min(lowest, edge.lowest, key=lambda found: found.chi2)
                    point = np.where(np.arange(len(values)) == index, edge.coordinate, minimum.point)
                    spans[index][end] = side * math.inf if edge.open else float(problem.axes.values(point)[index])
                else:
                    half = math.sqrt((quantile**2 - excess) * matrix[index, index])
                    spans[index][end] = float(values[index]) + side * half
    return spans, tuple(rivals[:_MOST_RIVALS]), lowest


def _apart(fit: Fit, better: Minimum, minimum: Minimum) -> bool:
    """Whether a ridge parts a minimum from a better one, so that it is not the same flat valley."""
    middle = fit.problem.residuals((better.point + minimum.point) / 2)
    return not middle @ middle <= minimum.chi2 + 0.1


def _parameter(
    unknown: Unknown, value: float, span: list[float], shares: dict[str, float], misfit: Misfit, advice: str
) -> Parameter:
    """The interval of the data, with the inputs' shares added in quadrature on either side."""
    spread = math.hypot(*shares.values())
    extra = normal_parameter(0.0, spread, "").interval[1]
    low = max(value - math.hypot(value - span[0], extra), unknown.low, 0.0 if _positive(unknown) else -math.inf)
    high = min(value + math.hypot(span[1] - value, extra), unknown.high)
    bounds = (max(unknown.low, 0.0) if _positive(unknown) else unknown.low, unknown.high)
    found = verdict(value, low, high, bounds)
    advice = unknown.advice or advice
    if extra > (span[1] - span[0]) / 2:
        advice = f"Most of the uncertainty comes from {max(shares, key=lambda k: abs(shares[k]))}. Measure it better."
    elif misfit.warnings and misfit.warnings[0].code == "misfit":
        advice = f"The misfit has widened this interval, so mend its cause first. {advice}"
    std = math.hypot((span[1] - span[0]) / (2 * misfit.quantile), spread)
    return Parameter(
        value=value,
        std=std if math.isfinite(std) else math.nan,
        interval=(low, high),
        unit=unknown.unit,
        verdict=found,
        advice="" if found == "identified" else advice,
    )


def _positive(unknown: Unknown) -> bool:
    return unknown.log and unknown.knees[0] == 0


def _warnings(fit: Fit, rivals: tuple[Rival, ...]) -> list[Notice]:
    warnings = []
    if rivals:
        best, other = fit.named, rivals[0].values
        name = max(other, key=lambda n: abs(other[n] - best[n]) / (abs(other[n]) + abs(best[n]) or 1.0))
        message = (
            f"Another fit explains the data about as well, with {name} = {other[name]:.4g} in place of "
            f"{best[name]:.4g}. More data, or a known value, would tell them apart."
        )
        warnings.append(Notice("rival-fit", message))
    if not fit.converged:
        message = "The search stopped before it had converged. Give a closer guess, or state some of the unknowns."
        warnings.append(Notice("not-converged", message))
    for unknown, value in zip(fit.problem.unknowns, fit.values, strict=True):
        if unknown.prior and (strain := abs(value - unknown.prior[0]) / unknown.prior[1]) > _STRAINED:
            message = (
                f"The data put {unknown.name} at {value:.4g}, {strain:.1f} standard uncertainties from the "
                f"{unknown.prior[0]:.4g} that was assumed. Check it, and the model."
            )
            warnings.append(Notice("prior-conflict", message))
    return warnings
