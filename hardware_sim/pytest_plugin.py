"""The `simulated_rig` fixture, which pytest finds wherever vibid is installed."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from hardware_sim.simulator import Simulator
    from hardware_sim.wiring import Wiring


@pytest.fixture
def simulated_rig() -> Iterator[Callable[..., "Simulator"]]:
    """A function that starts a simulated NI rig: `simulated_rig(wiring, specimen={...}, **simulation)`.

    With no wiring, cDAQ1Mod2/ao0 shakes a mass on springs, cDAQ1Mod1/ai0 reads its force at 22.4 mV/N, and
    cDAQ1Mod1/ai1 its acceleration at 100 mV/g. The test fails if it leaves a task open.
    """
    from hardware_sim import SensorWire, ShakerWire, Simulation, Wiring, simulate
    from vibid.specimen import Specimen
    from vibid.units import STANDARD_GRAVITY

    force = SensorWire("cDAQ1Mod1/ai0", "1Z+", "force", 0.0224)
    acceleration = SensorWire("cDAQ1Mod1/ai1", "1Z+", "acceleration", 0.1 / STANDARD_GRAVITY)
    usual = Wiring((ShakerWire("cDAQ1Mod2/ao0", "1Z+"),), (force, acceleration))
    started: list[Simulator] = []
    with ExitStack() as stack:

        def start(
            wiring: "Wiring" = usual, specimen: Specimen | Mapping[str, Any] | None = None, **simulation: Any
        ) -> "Simulator":
            truth = Simulation.parse(simulation, where="simulation")
            known = Specimen.parse(specimen or {}, where="specimen")
            started.append(stack.enter_context(simulate(truth, known, wiring)))
            return started[-1]

        yield start
        left = [name for rig in started for name in rig.open_tasks]
    if left:
        pytest.fail(f"The test left these tasks open on the simulated rig: {', '.join(left)}. Close them.")
