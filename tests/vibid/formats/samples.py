"""Small files in every format, made without the writers under test."""

import struct

import h5py
import numpy as np
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat, wavfile

import vibid

G = 9.80665
LBF = 4.4482216152605
RATE = 1024.0
TIME = np.arange(48) / RATE
FORCE = np.round(3 * np.sin(200 * TIME + 0.3), 4)
ACCELERATION = np.round(0.5 * np.cos(310 * TIME), 4)  # in g


def codes(record):
    return [notice.code for notice in record.warnings]


def read_bytes(tmp_path, content, name="file.dat", **settings):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return vibid.read(path, **settings)


def assert_is_the_test(records):
    (recording,) = records
    assert recording.sample_rate == RATE
    assert [(c.quantity, c.role) for c in recording.channels] == [("force", "reference"), ("acceleration", "response")]
    np.testing.assert_allclose(recording.values, [FORCE, G * ACCELERATION], rtol=1e-6, atol=1e-12)


def table(header="time [s],force 1Z+ [N],acceleration 2Z- [g]", row="{:.10f},{},{}", scales=(1, 1, 1)):
    rows = (np.column_stack([TIME, FORCE, ACCELERATION]) * scales).tolist()
    return "\n".join([header, *(row.format(*values) for values in rows), ""])


def lvm(*, x="No", step="9.765625E-4", segments=1, restart=False, count=None, stamps=TIME):
    lines = ["LabVIEW Measurement\t", "Writer_Version\t2", "Separator\tTab", "Decimal_Separator\t."]
    lines += ["Multi_Headings\tYes", f"X_Columns\t{x}", "Operator\tlab", "***End_of_Header***\t", "\t"]
    gap = "\t\t" if x == "Multi" else "\t"
    for part in np.split(np.arange(len(TIME)), segments):
        start = 0 if restart else stamps[part[0]]
        lines += ["Channels\t2\t\t", f"Y_Unit_Label\tNewtons{gap}g\t"]
        for key, value in (("Samples", count or len(part)), ("X_Dimension", "Time"), ("X0", start), ("Delta_X", step)):
            lines.append(f"{key}\t{value}{gap}{value}\t")
        lines += ["***End_of_Header***\t\t\t", "X_Value\tForce\t" + "X_Value\t" * (x == "Multi") + "Tip\tComment"]
        for i in part:
            stamp = "" if x == "No" else f"{stamps[i]:.6f}"
            lines.append(f"{stamp}\t{FORCE[i]}\t" + f"{stamp}\t" * (x == "Multi") + f"{ACCELERATION[i]}")
        lines.append("")
    return "\r\n".join(lines)


def dataset(kind, *lines):
    return "\n".join(["    -1", f"{kind:6}", *lines, "    -1", ""]).encode()


def units(length, force):
    return dataset(164, f"{9:10}{'USER':20}{2:10}", f"{length:25.17E}{force:25.17E}{1:25.17E}".replace("E", "D"), "0.0")


def function(values, *, kind=1, at=(1, 3), by=(0, 0), over=(13, "N"), under=(0, "NONE"), name="NONE", **layout):
    """A dataset 58 in single precision. `layout`: step, start, count, and for 58b order and declared."""
    values = np.asarray(values)
    flat = values.astype(complex).view(float) if values.dtype.kind == "c" else values.astype(float)
    count, step, start = layout.get("count", len(values)), layout.get("step", 1 / RATE), layout.get("start", 0)
    axes = [(17, "s") if kind == 1 else (18, "Hz"), over, under, (0, "NONE")]
    header = [
        name,
        *["NONE"] * 4,
        f"{kind:5}{0:10}{0:5}{0:10} {'NONE':10}{at[0]:10}{at[1]:4} {'NONE':10}{by[0]:10}{by[1]:4}",
    ]
    header.append(f"{5 if values.dtype.kind == 'c' else 2:10}{count:10}{1:10}{start:13.5E}{step:13.5E}{0:13.5E}")
    header += [f"{code:10}{0:5}{0:5}{0:5} {'NONE':20} {unit:20}" for code, unit in axes]
    if "order" not in layout:
        return dataset(58, *header, *("".join(f"{v:13.5E}" for v in flat[i : i + 6]) for i in range(0, len(flat), 6)))
    data = struct.pack(f"{layout['order']}{len(flat)}f", *flat)
    order, declared = ".<>".index(layout["order"]), layout.get("declared", len(data))
    first = f"    58b{order:6}{2:6}{11:12}{declared:12}{0:6}{0:6}{0:12}{0:12}"
    return "\n".join(["    -1", first, *header, ""]).encode() + data + b"    -1\n"


def frf(values, **keys):
    return function(values, **{"kind": 4, "by": (9, 3), "over": (12, "m/s^2"), "under": (13, "N"), "step": 0.5} | keys)


def uff(**layout):
    return function(FORCE, **layout) + function(ACCELERATION, at=(2, -3), over=(12, "g"), **layout)


def mode(frequency, shape, damping=0.02, mass=0.0):
    rows = [line for node, vector in shape.items() for line in (f"{node:10}", "".join(f"{v:13.5E}" for v in vector))]
    modal = "".join(f"{v:13.5E}" for v in (frequency, mass, damping, 0))
    return dataset(55, *["NONE"] * 5, "1 2 2 8 2 3", "2 4 1 1", modal, *rows)


def tdms(path, segments=2):
    with TdmsWriter(path) as writer:
        for force, tip in zip(np.split(FORCE, segments), np.split(ACCELERATION, segments), strict=True):
            stated = [{"unit_string": unit, "wf_increment": 1 / RATE} for unit in ("Newtons", "g")]
            writer.write_segment(
                [ChannelObject("run", "F", force, stated[0]), ChannelObject("run", "A", tip, stated[1])]
            )


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.attrs["sample_rate"] = RATE
        file.create_dataset("run/a", data=FORCE).attrs["unit"] = "N"
        file.create_dataset("run/b", data=ACCELERATION, chunks=(20,), compression="gzip").attrs["units"] = b"g"


def mat(path, **options):
    variables = {"fs": RATE, "force_N": FORCE, "tip": {"data": ACCELERATION, "unit": "g"}, "notes": ["a", "b"]}
    savemat(path, variables, appendmat=False, **options)


def npz(path):
    with path.open("wb") as file:
        np.savez_compressed(file, force_N=FORCE, acc_g=ACCELERATION, time_ms=1000 * TIME)


def npy(path):
    with path.open("wb") as file:
        np.save(file, np.rec.fromarrays([TIME, FORCE, ACCELERATION], names="time_s,force_N,acc_g"))


def wav(path):
    wavfile.write(path, int(RATE), np.round(np.column_stack([FORCE / 4, ACCELERATION]) * 2**31).astype(np.int32))


WAV_UNITS = {"channels": {1: "4 N", 2: {"sensitivity": "1 V/g"}}}
