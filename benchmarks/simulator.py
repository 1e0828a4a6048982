"""How fast the simulator serves the examples, and 32 channels at 51.2 kS/s beside nidaqmx's own unpacking."""

import time
import tracemalloc

import nidaqmx
import numpy as np
from nidaqmx.constants import AcquisitionType
from nidaqmx.stream_readers import AnalogMultiChannelReader

from acquisition import acquire, connect
from flows.bench import simulated_rig
from flows.campaign.load import load_campaign
from flows.examples import example_path, example_summaries
from hardware_sim import SensorWire, ShakerWire, Simulation, Wiring, simulate
from vibid import Specimen
from vibid.records.recording import MemorySink

RATE, BLOCK, CHANNELS = 51200, 5120, 32


def serve(seconds: int) -> tuple[float, float]:
    """CPU seconds of client and server together for each second of rig time, and the MiB that Python holds after."""
    inputs = [f"cDAQ1Mod{i // 4 + 1}/ai{i % 4}" for i in range(CHANNELS)]
    sensors = [SensorWire(name, f"{i}Z+", "acceleration", 1e-3, False) for i, name in enumerate(inputs[1:], 1)]
    wiring = Wiring(
        (ShakerWire("cDAQ1Mod9/ao0", "3Z+"),), (SensorWire(inputs[0], "3Z+", "force", 0.02, False), *sensors)
    )
    rod = {"length": 1.5, "section": {"diameter": 0.02}, "youngs_modulus": 2e11, "density": 7800}
    specimen = Specimen.parse({"segment": [rod], "points": dict(enumerate(np.linspace(0, 1.5, CHANNELS - 1), 1))})
    with (
        simulate(Simulation(), specimen, wiring) as rig,
        nidaqmx.Task(grpc_options=rig.grpc_options) as ai,
        nidaqmx.Task(grpc_options=rig.grpc_options) as ao,
    ):
        ai.ai_channels.add_ai_voltage_chan(",".join(inputs))
        ao.ao_channels.add_ao_voltage_chan("cDAQ1Mod9/ao0", min_val=-1, max_val=1)
        for task in (ai, ao):
            task.timing.cfg_samp_clk_timing(RATE, sample_mode=AcquisitionType.CONTINUOUS)
        ao.write(np.random.default_rng(0).uniform(-0.3, 0.3, RATE), auto_start=True)
        ai.start()
        reader, block = AnalogMultiChannelReader(ai.in_stream), np.empty((CHANNELS, BLOCK))
        reader.verify_array_shape = False
        began = time.process_time()
        for _ in range(seconds * RATE // BLOCK):
            reader.read_many_sample(block, BLOCK)
        return (time.process_time() - began) / seconds, tracemalloc.get_traced_memory()[0] / 2**20


def unpacking() -> float:
    """The floor: CPU seconds that the client needs to turn one second of replies into arrays."""
    from nidaqmx._stubs.nidaqmx_pb2 import ReadAnalogF64Response

    block = np.ones((CHANNELS, BLOCK))
    reply = ReadAnalogF64Response(read_array=block.ravel()).SerializeToString()
    began = time.process_time()
    for _ in range(50):
        block.flat[:] = ReadAnalogF64Response.FromString(reply).read_array
    return (time.process_time() - began) / 50 * RATE / BLOCK


def example(name: str) -> tuple[float, float]:
    """Rig seconds, and CPU seconds of simulator and acquisition together, for a shipped campaign's test."""
    campaign = load_campaign(example_path(name))
    (test,) = campaign.tests.values()
    assert campaign.rig
    assert test.shake
    began = time.process_time()
    with simulated_rig(campaign) as rig, connect(campaign.rig, rig.address) as connection:
        acquire(connection, test.shake, MemorySink())
        return rig.time, time.process_time() - began


if __name__ == "__main__":
    example("mount")  # pays for the imports
    for name in example_summaries():
        print("{}: {:.0f} s of rig time in {:.1f} s".format(name, *example(name)))
    cost, floor = serve(20)[0], unpacking()
    print(f"{1 / cost:.1f} times real time on one core; the client's unpacking alone allows {1 / floor:.1f}")
    tracemalloc.start()
    print(", ".join(f"{serve(seconds)[1]:.0f} MiB held after {seconds} s" for seconds in (45, 90)))
