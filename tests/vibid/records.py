"""Small records of every kind, with awkward content."""

import numpy as np

from vibid import Dof, Estimate, Frf, Modes, Recording
from vibid.records.base import Notice
from vibid.records.estimate import Curve, Parameter


def recording(seed=0, length=300):
    rng = np.random.default_rng(seed)
    return Recording.from_arrays(
        force=rng.normal(size=length),
        acceleration=rng.normal(size=(2, length)),
        sample_rate=512.0,
        references=["1Z+"],
        responses=["1Z+", "2Z-"],
    )


def frf():
    return Frf.from_arrays([1.0, 2.0, 3.0], [1 + 2j, np.nan, 3j], form="mobility")


def modes(frequencies=(10.0, 40.0), shapes=((1, 1), (0.5, -1), (0.2, 0.7))):
    count = len(frequencies)
    return Modes(
        frequencies=np.array(frequencies),
        damping=np.full(count, 0.01),
        frequency_std=np.full(count, 0.01),
        damping_std=np.full(count, 1e-4),
        dofs=tuple(Dof(node, "Z") for node in range(1, len(shapes) + 1)),
        shapes=np.array(shapes, dtype=complex),
    )


def estimate(tension=25000.0, name="tension"):
    x = np.linspace(0, 1, 5)
    return Estimate(
        method="boundary",
        parameters={
            name: Parameter(
                value=tension, std=50, interval=(tension - 98, tension + 98), unit="N", verdict="identified"
            ),
            "clamp": Parameter(value=np.inf, std=np.nan, interval=(1e6, np.inf), unit="N/m", verdict="undetermined"),
        },
        curves={"k": Curve(x=x, value=x, low=x - 1, high=x + 1, unit="N/m", x_name="t", x_unit="s", verdict="weak")},
        warnings=(Notice("misfit", "<b>µ</b>"),),
        simulated=True,
    )
