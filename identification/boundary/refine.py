"""From the search's candidates to a fit under the true errors, with dampers, gains and uncertain inputs."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from identification.boundary.equations import GROUPS, Equations
from identification.boundary.modes import undamped_modes
from identification.boundary.parameters import MIRROR
from identification.boundary.quotient import damping_design
from identification.boundary.settings import ELASTIC
from identification.fitting import Z95, Fit, Minimum, fit_linear, judge_misfit
from identification.fitting.linear import pseudo_inverse
from vibid.arrays import Floats
from vibid.records.base import Notice

_SUSPECT = 0.01
"""A group of data whose residual is less likely than this gets wider errors of its own."""


def refine(equations: Equations, starts: Iterable[Floats]) -> Fit:
    """Fit from each of `starts`, which hold the tension and the springs."""
    problem = equations.problem
    values = [equations.start_from(start) for start in starts]
    if equations.damped:
        values = [_with_dampers(equations, start) for start in values]
    minima = [_tightened(equations, problem.axes.point(start)) for start in values]
    if mirror_is_blind(equations):
        minima = [replace(minimum, point=_stiff_end_left(equations, minimum.point)) for minimum in minima]
    return Fit.of(problem, minima)


def _tightened(equations: Equations, point: Floats) -> Minimum:
    """Frequencies known to six digits make a valley too narrow to follow far, so they are tightened by stages."""
    observed = equations.observed
    finest = float(np.min(observed.frequency_std / observed.frequencies))
    for error in (1e-3, 1e-4) if observed.dofs or equations.damped else ():
        if error > 3 * finest:
            equations.slack[0] = error / finest
            point = equations.problem.descend(point, tolerance=0.05, iterations=40).point
    equations.slack[0] = 1.0
    return equations.problem.descend(point, iterations=200)


def _with_dampers(equations: Equations, values: Floats) -> Floats:
    """The paper's combined method: regress the damping ratios on the fitted beam's undamped shapes (eq. 38)."""
    layout, observed, scales = equations.layout, equations.observed, equations.model.scales
    modes = undamped_modes(equations.model.matrices, (layout.parameters(values) / scales.parameters)[:ELASTIC])
    sought = np.flatnonzero(layout.spread[ELASTIC:].any(axis=0))
    if modes is None or not sought.size or observed.numbers is None:
        return values
    rates, rows = observed.frequencies / scales.hertz, np.isfinite(observed.damping)
    design = damping_design(modes.energies(observed.numbers), rates) / scales.parameters[ELASTIC:]
    fit = fit_linear(
        (design @ layout.spread[ELASTIC:, sought])[rows],
        (observed.damping - design @ layout.fixed[ELASTIC:])[rows],
        [layout.unknowns[index] for index in sought],
        std=np.hypot(observed.damping_std, 0.05 * observed.damping)[rows],
    )
    values = values.copy()
    values[sought] = fit.values
    return values


def mirror_is_blind(equations: Equations) -> bool:
    """Whether exchanging left and right changes nothing in the data."""
    return not equations.observed.dofs and equations.layout.is_symmetric and equations.model.beam.is_symmetric


def _stiff_end_left(equations: Equations, point: Floats) -> Floats:
    layout, axes = equations.layout, equations.problem.axes
    values = axes.values(point)
    parameters = layout.parameters(values)
    mirrored = parameters[MIRROR[: len(parameters)]]
    if tuple(mirrored) > tuple(parameters):
        values[: len(layout.unknowns)] = layout.values(mirrored)
        return axes.point(values)
    return point


def balance(equations: Equations, fit: Fit, causes: str) -> tuple[Fit, list[Notice]]:
    """Test each group of data by itself, and widen the errors of those that the model misses.

    Three spare frequencies that are far off would otherwise drown among fifty shape values that fit.
    """
    from scipy.special import chdtrc

    present, notices = np.unique(equations.groups), {}
    for _ in range(4 if len(present) > 1 else 0):
        point, before = fit.minima[0].point, equations.slack.copy()
        jacobian, residuals = fit.problem.jacobian(point), equations.residuals(fit.values)
        jacobian = jacobian[:, (point > fit.problem.axes.low) & (point < fit.problem.axes.high)]
        leverage = np.sum(jacobian * pseudo_inverse(jacobian)[0].T, axis=1)[: len(residuals)]
        for group in present:
            rows = equations.groups == group
            own, fitted = residuals[rows] * before[group], float(leverage[rows].sum())
            fitted = min(fitted, len(own) - 0.5)
            misfit = judge_misfit(own, fitted, causes=causes)
            suspect = chdtrc(len(own) - fitted, own @ own) < _SUSPECT
            equations.slack[group] = misfit.widening * misfit.quantile / Z95 if suspect else 1.0
            notices[group] = [
                Notice(n.code, n.message.replace("The residual", f"The residual of the {GROUPS[group]}", 1))
                for n in misfit.warnings
            ]
        if np.array_equal(equations.slack, before):
            break
        fit = Fit.of(fit.problem, [fit.problem.descend(minimum.point) for minimum in fit.minima])
        if np.allclose(equations.slack, before, rtol=0.15):
            break
    return fit, [notice for group in notices.values() for notice in group]
