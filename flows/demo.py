"""A simulated run's estimates beside the truth that the simulator hid from it."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from flows.bench import simulation_of
from flows.campaign.load import load_campaign
from hardware_sim import truth


def against_truth(path: Path, result: dict[str, Any]) -> list[dict[str, Any]]:
    """A row for each parameter that has a truth, and for each curve at the point where its truth is lowest."""
    campaign = load_campaign(path)
    hidden = truth(simulation_of(campaign), campaign.specimen)
    rows = []
    for estimate in result["estimates"].values():
        for name, found in (estimate["parameters"] | estimate["curves"]).items():
            if name in hidden:
                row = _curve_row(name, found, hidden[name]) if "x" in found else _row(name, found, hidden[name])
                rows.append({"method": estimate["method"], **row, "unit": found["unit"], "verdict": found["verdict"]})
    return rows


def _row(name: str, found: dict[str, Any], true: Any) -> dict[str, Any]:
    low, high = found["interval"]
    holds = (-math.inf if low is None else low) <= true <= (math.inf if high is None else high)
    return {"parameter": name, "truth": true, "value": found["value"], "interval": [low, high], "holds": bool(holds)}


def _curve_row(name: str, curve: dict[str, Any], true: Any) -> dict[str, Any]:
    values = np.interp(curve["x"], *true)
    lowest = np.flatnonzero(values <= values.min() + 1e-9 * abs(values.min()))
    i = int(lowest[len(lowest) // 2])
    point = {"value": curve["value"][i], "interval": [curve["low"][i], curve["high"][i]]}
    return _row(f"{name} at {curve['x'][i]:.3g} {curve['x_unit']}", point, float(values[i]))
