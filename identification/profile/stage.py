"""The fit to FRFs or recordings, from the stated beam to the estimate."""

from dataclasses import replace

import numpy as np

from identification.beam import check_beam
from identification.profile.losses import draw
from identification.profile.model import Model
from identification.profile.refine import Outcome, refine
from identification.profile.results import curves_of, losses_of, rivals_of
from identification.profile.settings import ProfileSettings
from identification.profile.shapes import Shapes
from identification.profile.spectra import Spectra, spectra_of
from identification.profile.start import starting_point
from identification.profile.structure import Structure
from identification.solver import Evidence
from vibid.arrays import Array
from vibid.errors import InputError
from vibid.records.base import Notice
from vibid.records.estimate import Estimate
from vibid.specimen import Specimen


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
    try:
        point, turned = starting_point(shapes, spectra)
        spectra = replace(spectra, data=spectra.data.with_gains(np.where(turned, -1.0, 1.0)))
        outcome = refine(shapes, spectra, point, 0 if settings.unknown == "damping" else settings.losses)
    except np.linalg.LinAlgError:
        raise InputError(
            "No beam like the stated one comes near these data. Check the specimen's supports, points and units, "
            "and that no force or sensor sits on a support."
        ) from None
    return _estimate(shapes, outcome, settings, _reversed(spectra, turned))


def _estimate(shapes: Shapes, outcome: Outcome, settings: ProfileSettings, notices: list[Notice]) -> Estimate:
    candidate, response, misfit = outcome.candidate, outcome.response, outcome.misfit
    draws = draw(outcome.surrogate, candidate)
    doubts = draws[:, shapes.doubts]
    notices = [*misfit.warnings, *notices]
    notices += shapes.model.doubts.notices(doubts.mean(axis=0), doubts.std(axis=0))
    if not outcome.settled:
        message = "The fit did not settle, so its curves may be wrong. Check the specimen's description and the band."
        notices.append(Notice("not-converged", message))
    rivals, rival_notices = rivals_of(shapes, candidate)
    data = response.spectra.data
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


def _reversed(spectra: Spectra, turned: Array) -> list[Notice]:
    if not turned.any():
        return []
    names = ", ".join(str(spectra.data.responses[i]) for i in np.flatnonzero(turned))
    culprit = "the force" if turned.all() else names
    message = (
        f"The sign of {culprit} opposes the model, and was turned over for the fit. Correct the direction of its DOF."
    )
    return [Notice("sensor-reversed", message)]
