"""A pinned rod under tension, from its closed form: as files of time records, and on the simulated rig."""

import numpy as np

LENGTH, DIAMETER, MODULUS, DENSITY = 1.2, 0.016, 200e9, 7800.0
POINTS = {1: 0.17, 2: 0.41, 3: 0.68, 4: 1.03}
MASS, BENDING = DENSITY * np.pi * DIAMETER**2 / 4, MODULUS * np.pi * DIAMETER**4 / 64

SPECIMEN = """
[specimen]
points = { 1 = "0.17 m", 2 = "0.41 m", 3 = "0.68 m", 4 = "1.03 m" }

[[specimen.segment]]
length = "1.2 m"
section = { diameter = "16 mm" }
youngs_modulus = "200 GPa"
density = "7800 kg/m^3"
"""
IDENTIFY = """
[identify.rod]
method = "boundary"
test = "survey"
theory = "euler-bernoulli"
known.left_stiffness = "rigid"
known.right_stiffness = "rigid"
known.left_rotational_stiffness = "free"
known.right_rotational_stiffness = "free"
"""
FROM_FILES = f"""{SPECIMEN}
[test.survey]
files = ["*.csv"]
excitation = "periodic-random"
resolution = "0.5 Hz"
band = ["10 Hz", "400 Hz"]
{IDENTIFY}"""
ON_RIG = f"""{SPECIMEN}
[rig]
shaker = {{ output = "cDAQ1Mod4/ao0", at = "1Z+", max_drive = "1 V" }}
settling = "3 s"
channels = [
  {{ input = "cDAQ1Mod1/ai0", at = "1Z+", sensitivity = "20 mV/N", limit = "200 N" }},
  {{ input = "cDAQ1Mod1/ai1", at = "1Z+", sensitivity = "10 mV/g", limit = "400 g" }},
  {{ input = "cDAQ1Mod1/ai2", at = "2Z+", sensitivity = "10 mV/g", limit = "400 g" }},
  {{ input = "cDAQ1Mod1/ai3", at = "3Z+", sensitivity = "10 mV/g", limit = "400 g" }},
]

[simulation]
seed = 3
theory = "euler-bernoulli"
damping_ratio = "1.5 %"
tension = "9 kN"
left_stiffness = "1e13 N/m"
right_stiffness = "1e13 N/m"
left_rotational_stiffness = "1e-6 N*m/rad"
right_rotational_stiffness = "1e-6 N*m/rad"
{IDENTIFY}
[test.survey]
excitation = "periodic-random"
band = ["10 Hz", "400 Hz"]
level = "0.1 V"
averages = 4
"""


def frequencies(tension, count=4):
    wavenumbers = np.arange(1, count + 1) * np.pi / LENGTH
    return np.sqrt((BENDING * wavenumbers**4 + tension * wavenumbers**2) / MASS) / (2 * np.pi)


def write_record(folder, tension=9000.0, seed=0, periods=4):
    """Periods of a flat multisine at point 1, with 0.5 % noise on the accelerations."""
    rng, rate, period = np.random.default_rng(seed), 1024, 2048
    omega = 2 * np.pi * np.fft.rfftfreq(period, 1 / rate)
    spectrum = 50 * np.exp(2j * np.pi * rng.random(len(omega))) * ((omega > 30) & (omega < 2800))
    natural = 2 * np.pi * frequencies(tension, 60)[:, None]
    shapes = np.sin(np.outer(list(POINTS.values()), np.arange(1, 61)) * np.pi / LENGTH)
    modal = -(omega**2) / (natural**2 - omega**2 + 0.02j * natural * omega) / (MASS * LENGTH / 2)
    signals = np.tile(np.fft.irfft(np.vstack([spectrum, (shapes * shapes[0]) @ modal * spectrum])), periods)
    signals[1:] += 0.005 * signals[1:].std(axis=1, keepdims=True) * rng.normal(size=signals[1:].shape)
    header = ",".join(["time [s]", "force 1Z+ [N]", *(f"acceleration {node}Z+ [m/s^2]" for node in POINTS)])
    folder.mkdir(parents=True, exist_ok=True)
    table = np.column_stack([np.arange(signals.shape[1]) / rate, signals.T])
    np.savetxt(folder / "record.csv", table, ["%.10f", *["%.6g"] * 5], ",", header=header, comments="")
    return folder / "record.csv"
