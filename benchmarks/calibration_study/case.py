"""One random campaign: what the solver is told, and what is really on the bench."""

import copy
import tomllib
from dataclasses import dataclass, replace

import numpy as np

from calibration_study.method import sensor_table
from calibration_study.methods import METHODS
from flows.campaign.load import build_campaign
from flows.campaign.model import Campaign, Identify
from flows.examples import example_path
from identification.registry import solver
from vibid.settings import uncertain_inputs, with_value


@dataclass(frozen=True)
class Case:
    bench: Campaign
    """With the true specimen and sensors, and no solver."""
    identify: Identify
    truth: dict
    gains: dict
    """The standard uncertainty from which each input's gain was drawn."""
    inputs: dict
    """That from which each value of the specimen was drawn, by its path of keys."""
    phase: float
    """The error in the phase of the force, in rad."""


def make_case(name, seed, mistake=None, *, covered=False):
    """Every error that the example states, or that its solver assumes by default, is drawn from that distribution.

    A seed gives the same truth, errors and noise with and without a mistake.
    """
    method, path = METHODS[name], example_path(METHODS[name].example)
    truths, gains, inputs, slips = np.random.default_rng([seed, list(METHODS).index(name)]).spawn(4)
    tables = {"specimen": {}} | tomllib.loads(path.read_text(encoding="utf-8"))
    truth = method.draw(truths)
    tables["simulation"] |= method.simulation(truth, tables["simulation"]) | {"seed": seed}
    for test in tables["test"].values():
        test["seed"] = seed

    def campaign():
        return build_campaign(copy.deepcopy(tables), "", path)

    stated = campaign()
    settings = solver(name).settings.parse(_identify(stated).settings["solver"])
    if uncertain_inputs(settings):
        raise ValueError(f"The study draws no error of {list(uncertain_inputs(settings))}. State it in [specimen].")
    gain_std = dict.fromkeys(method.calibrated(tables), float(settings.gain_uncertainty))
    for terminal, std in gain_std.items():
        sensor_table(tables, terminal)["gain"] = gains.normal(1, std)
    phase = gains.normal(0, getattr(settings, "phase_uncertainty", None) or 0.0)
    specimen, doubts = stated.specimen, uncertain_inputs(stated.specimen)
    for keys, value in doubts.items():
        specimen = with_value(specimen, keys, inputs.normal(float(value), value.std))
    if mistake:
        mistake.make(slips, tables)
    bench = replace(campaign(), specimen=specimen, solvers={})
    if covered:
        mistake.cover(tables)
    return Case(bench, _identify(campaign()), truth, gain_std, {keys: v.std for keys, v in doubts.items()}, phase)


def _identify(campaign):
    (only,) = campaign.solvers.values()
    return only
