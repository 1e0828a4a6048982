"""The boundary method, from modes to an estimate."""

from dataclasses import replace

import numpy as np

from identification.boundary.beam import Scales, Theory, beam_of
from identification.boundary.equations import Equations
from identification.boundary.model import Model, Reach
from identification.boundary.observed import Observed, left_out, observe
from identification.boundary.parameters import layout_for, stated
from identification.boundary.refine import balance, refine
from identification.boundary.result import estimate_from
from identification.boundary.search import Candidate, Search
from identification.boundary.settings import ELASTIC, NAMES, BoundarySettings
from identification.fitting import Fit, conclude
from identification.solver import Evidence
from vibid.errors import InputError
from vibid.records.base import Notice
from vibid.records.estimate import Estimate
from vibid.specimen import Specimen

CAUSES = (
    "a modulus, density or dimension that is off (state its ±), the mass of sensors or fittings, a mistyped position, "
    "strong dampers (set damping = true), or wrongly paired modes"
)
_PAIRINGS, _MINIMA = 3, 8
_PLAUSIBLE = 12.0


def check(specimen: Specimen, settings: BoundarySettings) -> None:
    """Refuse what cannot be modelled."""
    if not specimen.segment:
        raise InputError("The boundary method needs the beam. Add a [[specimen.segment]] with its length and section.")
    known = stated(specimen, settings)
    if set(NAMES if settings.damping else NAMES[:ELASTIC]) <= set(known):
        raise InputError("known and specimen.supports state every parameter, so none is left to find. Remove one.")


def build_model(specimen: Specimen, settings: BoundarySettings, observed: Observed, theory: Theory) -> Model:
    """A model fine enough for the measured modes, whatever the unknowns turn out to be."""
    scales, known = Scales.of(specimen), settings.known.get("tension")
    tension = None if known is None else (known + 3 * getattr(known, "std", 0)) / scales.parameters[0]
    count = len(observed.frequencies)
    reach = Reach.of(beam_of(specimen, theory), float(observed.frequencies[-1]) / scales.hertz, count, tension)
    if observed.numbers is not None and (top := int(observed.numbers.max()) + 2) > reach.modes:
        reach = replace(reach, modes=top, wavenumber=np.pi * (top + 1))
    return Model(specimen, theory, observed.nodes, reach)


def thickness_matters(specimen: Specimen, observed: Observed) -> bool:
    """Whether shear and rotary inertia lower some frequency by a tenth of its error, judged as for pinned ends."""
    rates = observed.frequencies / Scales.of(specimen).hertz
    drop = max(
        (span.rotary_inertia / span.mass + span.shear_compliance * span.stiffness) * (span.mass / span.stiffness) ** 0.5
        for span in beam_of(specimen, "timoshenko").spans
    )
    return bool(np.any(drop * rates / 2 > 0.1 * observed.frequency_std / observed.frequencies))


def solve(evidence: Evidence, specimen: Specimen, settings: BoundarySettings) -> Estimate:
    observed, notices = observe(evidence.modes, specimen, settings)
    theory = settings.theory
    if theory == "auto":
        theory = "timoshenko" if thickness_matters(specimen, observed) else "euler-bernoulli"
    model = build_model(specimen, settings, observed, theory)
    search = Search(model, observed, layout_for(model, settings), use_frequencies=settings.fit_to != "shapes")
    candidates, observed = search.run(), search.observed
    notices += left_out(observed.frequencies[candidates[0].numbers < 0], "the beam has no bending modes like them")
    for dof in np.array(observed.dofs)[search.signs < 0]:
        message = f"The sensor at {dof} moves against the mode shapes, and was turned over. Correct its direction."
        notices.append(Notice("reversed-sensor", message))
    equations, fit, _ = _fit_pairings(model, observed, settings, candidates)[0]
    fit, misfits = balance(equations, fit, CAUSES)
    findings = conclude(fit, causes=CAUSES)
    return estimate_from(equations, findings, settings, [*notices, *misfits])


def _fit_pairings(
    model: Model, observed: Observed, settings: BoundarySettings, candidates: list[Candidate]
) -> list[tuple[Equations, Fit, float]]:
    """The plausible pairings that use the same modes as the best, each fitted, by their chi-square above the best."""
    best = candidates[0]
    pairings: dict[bytes, list[Candidate]] = {}
    for candidate in candidates:
        plausible = candidate.score < best.score + _PLAUSIBLE * max(1.0, best.chi2 / len(best.numbers) / 4)
        if plausible and np.array_equal(candidate.numbers < 0, best.numbers < 0):
            kept = pairings.setdefault(candidate.numbers.tobytes(), [])
            if not any(np.allclose(candidate.parameters, other.parameters, rtol=0.05, atol=0) for other in kept):
                kept.append(candidate)
    layout, fits = layout_for(model, settings, damped=settings.damping), []
    for kept in list(pairings.values())[:_PAIRINGS]:
        equations = Equations(
            model,
            observed.paired(kept[0].numbers),
            layout,
            use_frequencies=settings.fit_to != "shapes",
            gain_std=settings.gain_uncertainty,
            nuisances=True,
        )
        fits.append((equations, refine(equations, [c.parameters for c in kept[:_MINIMA]]), kept[0].penalty))
    spare = max(len(fits[0][0].groups) - len(layout.unknowns), 1)
    variance = max(1.0, min(fit.chi2 for _, fit, _ in fits) / spare)
    scores = np.array([fit.chi2 / variance + penalty for _, fit, penalty in fits])
    return [(*fits[index][:2], float(scores[index] - scores.min())) for index in np.argsort(scores)]
