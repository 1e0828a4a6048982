"""From a start to the best fit: solve the linearised problem, linearise anew, until the beam bears the result out."""

from dataclasses import dataclass, replace

import numpy as np

from identification.fitting import Z95, Misfit, judge_misfit
from identification.profile.losses import Candidate, Surrogate, search
from identification.profile.model import Response
from identification.profile.shapes import LOSS_SIZE, Shapes
from identification.profile.spectra import Spectra
from identification.smoothing import Linearised
from vibid.arrays import Floats
from vibid.progress import report_progress

_CAUSES = "a wrong position, support or mass, a modulus over twice off, torsion, or leakage at the peaks"
_ROUNDS = 10
_OUTLIER = 3.5


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where the fit ended."""

    surrogate: Surrogate
    candidate: Candidate
    response: Response
    misfit: Misfit
    settled: bool


def refine(shapes: Shapes, spectra: Spectra, point: Floats, most: int) -> Outcome:
    """Fit the functions and up to `most` local losses, which are sought once the linearisation can be trusted."""
    response, weighted = Response(shapes.model, spectra, shapes.state(point)), spectra
    weights: tuple[float, ...] | None = None
    freedom, searched_at, rival, close, settled = 30.0, np.inf, None, False, False
    for done in range(_ROUNDS):
        report_progress(done + 1, _ROUNDS + 1)
        weighted = spectra.reweighted(response.values, response.steady)
        if weighted.divisors is not None:  # the fitted transients depend on the weights
            response = Response(shapes.model, weighted, response.state)
        robust = _forgiving(weighted, response)
        residual = robust.data.residual(response.values)
        noise = _noise(_judge(weighted, response, freedom) if close else _judge(robust, response, freedom))
        jacobian = response.jacobian(robust)
        local = Linearised.from_normal(jacobian.T @ jacobian, residual @ jacobian, residual @ residual, len(residual))
        surrogate = Surrogate(shapes, local.scaled(noise), response.state)
        searching = (close or done >= 2) and noise < 0.8 * searched_at
        if searching:
            candidate = search(surrogate, point, weights, most)
            searched_at, rival = noise, candidate.rival
        else:
            candidate = surrogate.settle(point, weights)
        promised = float(np.sum(surrogate.residual(candidate.point) ** 2)) + surrogate.local.rest
        point, response, reached = _advance(shapes, weighted, robust, response, point, candidate.point)
        weights, freedom = candidate.fit.weights, candidate.fit.freedom
        gap, gain = abs(reached / noise**2 - promised), 1 - reached / local.chi_square
        close = gap < 0.05 * promised and gain < 0.5
        calm = _noise(_judge(weighted, response, freedom)) > 0.85 * noise
        if settled := bool(searched_at < np.inf and gap < 3 and calm and point is candidate.point):
            break
    return Outcome(surrogate, replace(candidate, rival=rival), response, _judge(weighted, response, freedom), settled)


def _forgiving(spectra: Spectra, response: Response) -> Spectra:
    """A line far off the model is trusted less: it lies on a misplaced peak, where nothing is linear, or is a spike."""
    data = spectra.data
    noise = np.where(data.usable, data.noise, 0.0)
    extra = np.maximum(np.abs(response.values - data.values) ** 2 / _OUTLIER**2 - noise**2, 0)
    return replace(spectra, data=replace(data, floor=data.floor + 10 * extra))


def _judge(spectra: Spectra, response: Response, freedom: float) -> Misfit:
    data = spectra.data
    known = data.noise_known or spectra.divisors is not None
    return judge_misfit(data.residual(response.values), freedom, series=data.series, noise_known=known, causes=_CAUSES)


def _noise(misfit: Misfit) -> float:
    """How much larger than stated the noise is taken to be."""
    return misfit.widening * min(misfit.quantile / Z95, 10.0)


def _advance(
    shapes: Shapes, spectra: Spectra, robust: Spectra, response: Response, point: Floats, goal: Floats
) -> tuple[Floats, Response, float]:
    """Go to `goal`, or as far towards it as does no great harm; and the chi-square there."""
    before = float(np.sum(robust.data.residual(response.values) ** 2))
    start = np.concatenate([point, goal[len(point) :]])[: len(goal)]
    start[len(point) :: LOSS_SIZE] = 0  # a new loss grows from nothing
    for trial in (goal, (start + goal) / 2, (7 * start + goal) / 8):
        try:
            with np.errstate(all="ignore"):
                moved = Response(shapes.model, spectra, shapes.state(trial))
                reached = float(np.sum(robust.data.residual(moved.values) ** 2))
        except np.linalg.LinAlgError:  # no beam has these values
            continue
        if reached < 1.5 * before + 100:
            return trial, moved, reached
    return point, response, before
