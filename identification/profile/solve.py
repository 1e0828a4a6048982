"""The fit to FRFs or recordings, from the stated beam to the estimate."""

from dataclasses import replace

import numpy as np

from identification.beam import check_beam
from identification.fitting import Misfit, judge_misfit
from identification.profile.losses import Candidate, Surrogate, draw, search
from identification.profile.model import Model, Response
from identification.profile.results import curves_of, losses_of, rivals_of
from identification.profile.settings import ProfileSettings
from identification.profile.shapes import Shapes
from identification.profile.spectra import Spectra, spectra_of
from identification.profile.start import starting_point
from identification.profile.structure import Structure
from identification.smoothing import Linearised, Smoothed, fit_smooth
from identification.solver import Evidence
from vibid.arrays import Array, Floats
from vibid.errors import InputError
from vibid.progress import report_progress
from vibid.records.base import Notice
from vibid.records.estimate import Estimate
from vibid.specimen import Specimen

_CAUSES = "a wrong position, support or mass, a modulus over twice off, torsion, or leakage at the peaks"
_ROUNDS = 6


def check(specimen: Specimen, settings: ProfileSettings) -> None:
    check_beam(specimen)
    if not specimen.points:
        raise InputError("The profile method needs the position of each measurement node. Add specimen.points.")
    if not settings.base_acceleration:
        return
    if specimen.supports != "clamped-free":
        raise InputError(f'base_acceleration needs supports = "clamped-free", not {specimen.supports!r}. Remove it.')
    structure = Structure(specimen, 0.0, settings.base_acceleration)
    frame = structure.frame(specimen, ())
    elastic = np.linalg.inv(structure.flexibility(structure.to_nodes.sum(axis=1)))
    if np.linalg.eigvalsh(0.3 * elastic + frame.axial)[0] <= 0:
        raise InputError(
            f"base_acceleration is {settings.base_acceleration:g} m/s^2, over 30 % of what buckles the stated beam. "
            "Check its sign and unit, or fit the motion in time with identification.profile.fit_transient."
        )


def solve(evidence: Evidence, specimen: Specimen, settings: ProfileSettings) -> Estimate:
    spectra = spectra_of(evidence, settings)
    for dof in (*spectra.data.responses, *spectra.forces):
        specimen.position(dof.node)
    shapes = Shapes(Model(specimen, settings, spectra), settings)
    point, turned = starting_point(shapes, spectra)
    spectra = replace(spectra, data=spectra.data.with_gains(np.where(turned, -1.0, 1.0)))
    report_progress(1, 4)
    spectra, fit = _smooth_fit(shapes, spectra, point)
    report_progress(2, 4)
    most = 0 if settings.unknown == "damping" else settings.losses
    surrogate, candidate, response, misfit, settled = _with_losses(shapes, spectra, fit, most)
    report_progress(3, 4)
    draws = draw(surrogate, candidate)
    doubts = draws[:, shapes.doubts]
    notices = [*misfit.warnings, *_reversed(spectra, turned)]
    notices += shapes.model.doubts.notices(doubts.mean(axis=0), doubts.std(axis=0))
    if not settled:
        message = "The fit did not settle, so its curves may be wrong. Check the specimen's description and the band."
        notices.append(Notice("not-converged", message))
    rivals, rival_notices = rivals_of(shapes, candidate)
    data = spectra.data
    return Estimate(
        method="profile",
        parameters=losses_of(shapes, draws),
        curves=curves_of(shapes, draws, settings.unknown),
        misfit=misfit.ratio,
        rivals=rivals,
        comparisons=(data.comparison(response.values),),
        warnings=(*notices, *rival_notices),
        details={
            "lines": len(data.laplace),
            "channels fitted": len(data.responses) if data.patterns is None else data.patterns.shape[1],
            "elements": len(shapes.structure.mesh.segments),
            "effective parameters": round(candidate.fit.freedom, 1),
            "share of Timoshenko's correction": round(response.doubts["shear"], 2),
        },
    )


def _linearised(jacobian: Floats, residual: Floats) -> Linearised:
    if not (np.isfinite(jacobian).all() and np.isfinite(residual).all()):
        raise np.linalg.LinAlgError
    return Linearised.from_normal(jacobian.T @ jacobian, residual @ jacobian, float(residual @ residual), len(residual))


def _smooth_fit(shapes: Shapes, spectra: Spectra, point: Floats) -> tuple[Spectra, Smoothed]:
    """The fit without local losses, and the spectra with the weights that it gives."""

    def linearise(point: Floats) -> Linearised:
        try:
            with np.errstate(all="ignore"):
                response = Response(shapes.model, spectra, shapes.state(point))
                return _linearised(response.jacobian(to_nodes=shapes.node_slopes(point)), response.residual)
        except np.linalg.LinAlgError:  # no beam has these values: the line search steps back
            return Linearised(np.zeros((1, len(point))), np.zeros(1), 1e300, 1)

    for _ in range(1 if spectra.data.noise_known else 2):
        fit = fit_smooth(
            linearise, point, shapes.penalties(point), noise_known=False, iterations=15, tolerance=20, longest_step=1.5
        )
        point, response = fit.point, Response(shapes.model, spectra, shapes.state(fit.point))
        spectra = spectra.reweighted(response.values, response.steady)
    return spectra, fit


def _with_losses(
    shapes: Shapes, spectra: Spectra, fit: Smoothed, most: int
) -> tuple[Surrogate, Candidate, Response, Misfit, bool]:
    """Search on the linearised problem and linearise anew, until the beam itself bears the result out."""
    candidate, series = Candidate(fit.point, fit), spectra.data.series
    response = Response(shapes.model, spectra, shapes.state(fit.point))
    searched_at = np.inf
    for _ in range(_ROUNDS):
        known = spectra.data.noise_known
        misfit = judge_misfit(
            response.residual, candidate.fit.freedom, series=series, noise_known=known, causes=_CAUSES
        )
        noise = misfit.widening * misfit.quantile / 1.96 if np.isfinite(misfit.quantile) else misfit.widening
        local = _linearised(response.jacobian(), response.residual).scaled(noise)
        surrogate = Surrogate(shapes, local, response.state)
        if noise < 0.8 * searched_at:
            found, searched_at = search(surrogate, candidate.point, candidate.fit.weights, most), noise
        else:
            found = replace(surrogate.settle(candidate.point, candidate.fit.weights), rival=candidate.rival)
        try:
            trial = Response(shapes.model, spectra, shapes.state(found.point))
        except np.linalg.LinAlgError:
            break
        promised = float(np.sum(surrogate.residual(found.point) ** 2)) + local.rest
        reached = float(trial.residual @ trial.residual) / noise**2
        if not reached < 3 * local.chi_square:
            break
        candidate, response = found, trial
        if abs(reached - promised) < 2 and reached > 0.9 * local.chi_square:
            return surrogate, candidate, response, misfit, True
    return surrogate, candidate, response, misfit, False


def _reversed(spectra: Spectra, turned: Array) -> list[Notice]:
    if not turned.any():
        return []
    names = ", ".join(str(spectra.data.responses[i]) for i in np.flatnonzero(turned))
    culprit = "the force" if turned.all() else names
    message = (
        f"The sign of {culprit} opposes the model, and was turned over for the fit. Correct the direction of its DOF."
    )
    return [Notice("sensor-reversed", message)]
