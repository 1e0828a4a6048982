import csv
import json
import re
import struct
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest
import pyuff
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.io import loadmat

import vibid
from tests.vibid.formats.samples import codes
from vibid import Dof, Estimate, Frf, Geometry, InputError, Modes, Pod, Recording, SteadyStates, VibidError
from vibid.records.base import Notice
from vibid.records.estimate import Curve, Parameter, Rival
from vibid.records.modes import mac
from vibid.records.recording import Channel, Excitation
from vibid.records.run import Failure, Identification, Run
from vibid.records.samples import ArraySamples, Samples
from vibid.records.steady import SteadyState

FORMATS = ["a.uff", "binary.unv", "a.csv", "a.mat", "a.json"]
NUMBERS = st.floats(-1e120, 1e120, allow_subnormal=False)
DOFS = st.builds(Dof, st.integers(1, 999_999_999), st.sampled_from(["X", "Y", "Z", "RY"]), st.sampled_from([1, -1]))
NAMES = st.text(max_size=90) | st.sampled_from(
    ["    -1", "=1+1", "a\n    -1\n", "x [mm]", "7", "vibid: simulated=true"]
)
KINDS = [("force", "reference"), ("force", "other"), ("acceleration", "response"), ("velocity", "response")]
KINDS += [("voltage", "drive"), ("moment", "other"), ("other", "other")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("exports")


def through(folder, name, record):
    vibid.write(record, folder / name, binary="binary" in name)
    (back,) = vibid.read(folder / name)
    return back


def assert_same(a, b):
    if isinstance(a, Samples):
        assert_same(a.read(0, a.shape[1]), b.read(0, b.shape[1]))
    elif is_dataclass(a):
        assert type(a) is type(b)
        for field in fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, tuple | dict):
        assert type(a) is type(b)
        for x, y in zip(*(v.items() if isinstance(v, dict) else v for v in (a, b)), strict=True):
            assert_same(x, y)
    elif isinstance(a, np.ndarray | float):
        np.testing.assert_array_equal(a, b, strict=True)
    else:
        assert a == b


@st.composite
def recordings(draw):
    channels = [
        Channel(draw(NAMES), *kind, draw(st.none() | DOFS), delay=draw(st.sampled_from([0, 1 / 1300])))
        for kind in draw(st.lists(st.sampled_from(KINDS), min_size=1, max_size=4))
    ]
    return Recording(
        samples=ArraySamples(draw(arrays(float, (len(channels), draw(st.integers(1, 9))), elements=NUMBERS))),
        sample_rate=draw(st.floats(0.1, 1e6) | st.just(51200.0)),
        channels=tuple(channels),
        excitation=draw(st.sampled_from([None, Excitation("periodic-random", period=4, start=1, stop=9)])),
        simulated=draw(st.booleans()),
    )


@st.composite
def frfs(draw):
    responses, references = (tuple(draw(st.lists(DOFS, min_size=1, max_size=n, unique=True))) for n in (3, 2))
    steps = np.array(sorted(draw(st.sets(st.integers(0, 3000), min_size=1, max_size=7))))
    lines = steps / 8 if draw(st.booleans()) else 3.3 + np.arange(len(steps)) / 3
    shape = len(responses), len(references), len(lines)
    return Frf(
        frequencies=lines,
        values=draw(arrays(float, shape, elements=NUMBERS)) + 1j * draw(arrays(float, shape, elements=NUMBERS)),
        form=draw(st.sampled_from(["receptance", "mobility", "accelerance"])),
        responses=responses,
        references=references,
        coherence=draw(st.none() | arrays(float, shape, elements=st.floats(0, 1, allow_subnormal=False))),
        added_decay=draw(st.sampled_from([0.0, 2 / 3])),
        smoothing=draw(st.sampled_from(["none", "hann-corrected"])),
        window_stated=draw(st.booleans()),
        located=draw(st.booleans()),
        simulated=draw(st.booleans()),
    )


@st.composite
def mode_sets(draw):
    dofs = draw(st.lists(DOFS, min_size=1, max_size=5, unique_by=lambda dof: dof.positive))
    rng, count = np.random.default_rng(draw(st.integers(0, 999))), draw(st.integers(1, 4))
    shapes = rng.normal(size=(len(dofs), count)) + draw(st.sampled_from([0j, 0.1j])) * rng.normal(
        size=(len(dofs), count)
    )
    return Modes(
        frequencies=np.cumsum(rng.uniform(1, 500, count)),
        damping=rng.choice([np.nan, 0.001, 0.3], count),
        frequency_std=rng.uniform(size=count),
        damping_std=np.full(count, np.nan),
        dofs=tuple(dofs),
        shapes=shapes / np.abs(shapes).max(axis=0),
        modal_mass=rng.uniform(1, 9, count) if draw(st.booleans()) and not shapes.imag.any() else None,
        simulated=draw(st.booleans()),
    )


@pytest.mark.parametrize("name", FORMATS)
@given(recording=recordings())
def test_a_recording_comes_back(folder, name, recording):
    back = through(folder, name, recording)
    np.testing.assert_allclose(back.values, recording.values, rtol=1e-12 if name == "a.uff" else 0)
    assert back.sample_rate == pytest.approx(recording.sample_rate, rel=1e-13)
    assert (back.simulated, back.excitation) == (recording.simulated, recording.excitation)
    assert [replace(c, name="") for c in back.channels] == [replace(c, name="") for c in recording.channels]


@pytest.mark.parametrize("name", FORMATS)
@given(frf=frfs())
def test_frfs_come_back(folder, name, frf):
    back = through(folder, name, frf)
    for field in ("frequencies", "values", "coherence")[: 2 + (frf.coherence is not None)]:
        np.testing.assert_allclose(getattr(back, field), getattr(frf, field), rtol=1e-12)
    made = ("added_decay", "smoothing", "window_stated")
    for field in ("form", "responses", "references", "located", *made, "simulated", "warnings"):
        assert getattr(back, field) == getattr(frf, field)


@pytest.mark.parametrize("name", ["a.csv", "a.mat", "a.json"])
@given(modes=mode_sets())
def test_modes_come_back_whole(folder, name, modes):
    assert_same(modes, through(folder, name, modes))


@given(modes=mode_sets())
def test_modes_come_back_from_uff_along_the_positive_axes(folder, modes):
    back = through(folder, "a.uff", modes)
    np.testing.assert_allclose([back.frequencies, back.damping], [modes.frequencies, modes.damping], rtol=2e-5)
    signed = np.array([dof.sign * back.shapes[back.dofs.index(dof.positive)] for dof in modes.dofs])
    np.testing.assert_allclose(np.diag(mac(signed, modes.shapes)), 1, atol=1e-8)
    assert (len(back.dofs), back.simulated) == (len(modes.dofs), modes.simulated)
    assert back.modal_mass == (None if modes.modal_mass is None else pytest.approx(modes.modal_mass, rel=3e-5))


@pytest.mark.parametrize("name", ["a.uff", "a.mat", "a.json"])
@given(positions=arrays(float, (3, 3), elements=st.floats(-1e3, 1e3)), simulated=st.booleans())
def test_geometry_comes_back_whole(folder, name, positions, simulated):
    geometry = Geometry(nodes=(7, 2, 30), positions=positions, lines=((7, 2), (2, 30, 7)), simulated=simulated)
    assert_same(geometry, through(folder, name, geometry))


X = np.array([0.0, 1.0])
ESTIMATE = Estimate(
    method="boundary",
    parameters={
        "=HYPERLINK(1)": Parameter(value=-2.0, std=np.nan, interval=(-np.inf, 3.0), unit="N", verdict="undetermined"),
        "a;@b µ": Parameter(value=1.0, std=0.1, interval=(0.8, 1.2), unit="N/m", verdict="identified"),
    },
    curves={"k": Curve(x=X, value=X, low=X - 1, high=X + 1, unit="N/m", x_name="time", x_unit="s", verdict="weak")},
    rivals=(Rival(values={"1 k": np.inf, "1_k": 2.0}, excess=0.5),),
    details={"theory": "-timoshenko", "count": 3, "shape": True},
    warnings=(Notice("misfit", "+too large"),),
    simulated=True,
)
OTHERS = [
    ESTIMATE,
    SteadyStates(
        states=(SteadyState(frequency=5.0, period=0.2, force=np.array([[1j, 2]]), displacement=np.array([[3, 4j]])),),
        responses=(Dof(1, "Z"),),
        references=(Dof(2),),
        simulated=True,
    ),
    Pod(
        source="motion",
        dofs=(Dof(1), Dof(2)),
        modes=np.array([[0.6], [0.8]]),
        values=X,
        weights=X,
        coordinates=ArraySamples(np.array([[1.0, 2, 3]])),
        unit="m",
        rank_reason="",
        simulated=True,
    ),
    Run(
        name="=cmd",
        campaign='[test]\nx = "µ"\n',
        subject="s",
        estimates={"-a/b": Identification(id="ab")},
        failures=(Failure(step="frf", message="\t=1"),),
        simulated=True,
    ),
]


@pytest.mark.parametrize("name", ["a.mat", "a.json"])
def test_every_other_kind_comes_back_whole(tmp_path, name):
    vibid.write([*OTHERS, ESTIMATE], tmp_path / name)
    assert_same((*OTHERS, ESTIMATE), tuple(vibid.read(tmp_path / name)))


def test_mat_and_json_open_without_vibid(tmp_path):
    frf = Frf.from_arrays([1, 2], [1j, np.nan], form="mobility", responses=["2Z"], references=["1X-"])
    for name in ("a.mat", "a.json"):
        vibid.write([frf, ESTIMATE], tmp_path / name)
    matlab = loadmat(tmp_path / "a.mat", simplify_cells=True)
    assert (matlab["frf"]["values"][0], matlab["frf"]["units"]["values"]) == (1j, "(m/s)/N")
    assert list(matlab["estimate"]["rivals"]["values"]) == ["x1_k", "x1_k_2"]
    plain = json.loads((tmp_path / "a.json").read_text(), parse_constant=pytest.fail)["records"][0]
    assert (plain["values"]["real"], plain["references"]) == ([[[0, None]]], ["1X-"])


NAMED = Recording(
    samples=ArraySamples(np.array([[1.0, -2.5, 3e-120, 4, 5]])),
    sample_rate=51200.0,
    channels=(Channel("=Stößel\r\n    -1", "force", "reference", Dof(12, "Y", -1)),),
    simulated=True,
)


@pytest.mark.parametrize("record", [*OTHERS, NAMED], ids=lambda record: record.kind)
@pytest.mark.parametrize("delimiter", ",;")
def test_no_cell_is_a_formula_and_the_simulated_mark_shows(tmp_path, record, delimiter):
    vibid.write(record, tmp_path / "a.csv")
    text = (tmp_path / "a.csv").read_text("utf-8-sig")
    cells = [cell.strip() for row in csv.reader(text.splitlines(), delimiter=delimiter) for cell in row]
    assert not [cell for cell in cells if re.match(r"[=+@]|-(?!\d|inf)", cell)]
    assert "simulated" in text
    assert "true" in text.lower()


def test_an_estimate_is_a_row_for_each_parameter_and_point(tmp_path):
    vibid.write(ESTIMATE, tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["value"], row["low"]) for row in rows] == [
        ("-2.0", "-inf"),
        ("1.0", "0.8"),
        ("0.0", "-1.0"),
        ("1.0", "0.0"),
    ]


HEADER = [
    "=Sto?el -1".ljust(80),
    "vibid: record=1 simulated=true rate=51200.0".ljust(80),
    *["NONE".ljust(80)] * 3,
    "    1         0    0         0 NONE              12  -2 NONE               0   0",
    "         4         5         1  0.00000E+00  1.95313E-05  0.00000E+00",
    "        17    0    0    0 Time                 s                   ",
    "        13    0    1    0 Force                N                   ",
    *["         0    0    0    0 NONE                 NONE                "] * 2,
]


def test_ascii_uff_byte_by_byte(tmp_path):
    vibid.write(NAMED, tmp_path / "a.uff")
    data = ["  1.000000000000E+00 -2.500000000000E+00 3.000000000000E-120  4.000000000000E+00", "  5.000000000000E+00"]
    units = ["   164", "         1SI: Meter (newton)           2", "  1.00000000000000000D+00" * 3]
    written = (tmp_path / "a.uff").read_bytes()
    assert written.endswith("\n".join(["    -1", "    58", *HEADER, *data, "    -1", ""]).encode())
    assert "\n".join(units).encode() in written


def test_binary_uff_byte_by_byte(tmp_path):
    vibid.write(NAMED, tmp_path / "a.uff", binary=True)
    first = "    58b     1     2          11          40     0     0           0           0"
    expected = "\n".join(["    -1", first, *HEADER, ""]).encode() + struct.pack("<5d", 1, -2.5, 3e-120, 4, 5)
    assert (tmp_path / "a.uff").read_bytes().endswith(expected + b"    -1\n")


def test_complex_data_on_uneven_lines_byte_by_byte(tmp_path):
    frf = Frf.from_arrays([1, 2, 4], [1 + 2j, 3, -4j], form="mobility")
    vibid.write(frf, tmp_path / "a.uff")
    vibid.write(frf, tmp_path / "b.uff", binary=True)
    assert b"\n  1.00000E+00  1.000000000000E+00  2.000000000000E+00\n" in (tmp_path / "a.uff").read_bytes()
    binary = (tmp_path / "b.uff").read_bytes()
    assert b"58b     1     2          11          60 " in binary
    assert binary.endswith(struct.pack("<fddfddfdd", 1, 1, 2, 2, 3, 0, 4, -0.0, -4) + b"    -1\n")


@pytest.mark.parametrize("binary", [False, True])
def test_pyuff_reads_what_we_write(tmp_path, binary):
    frf = Frf.from_arrays([0, 1, 2], [1j, 2, 3], form="mobility", responses=["2Z"], references=["1X-"])
    one, unknown = np.array([1.0]), np.array([np.nan])
    modes = Modes(
        frequencies=5 * one / 2 / np.pi,
        damping=0.6 * one,
        frequency_std=unknown,
        damping_std=unknown,
        dofs=(Dof(1, "Z", -1), Dof(2, "X")),
        shapes=np.array([[1], [0.5j]]),
        modal_mass=2 * one,
    )
    geometry = Geometry(nodes=(1, 2), positions=np.array([[0, 0, 0], [1.5, 0, 2]]), lines=((1, 2),))
    vibid.write([NAMED, replace(frf, coherence=np.ones((1, 1, 3))), modes, geometry], tmp_path / "a.uff", binary=binary)
    _, units, nodes, line, time, function, coherence, shape = pyuff.UFF(str(tmp_path / "a.uff")).read_sets()
    assert (units["length"], list(nodes["z"]), list(line["nodes"])) == (1, [0, 2], [1, 2])
    np.testing.assert_allclose(time["data"], NAMED.values[0])
    np.testing.assert_allclose(function["data"], [1j, 2, 3])
    assert (function["ref_dir"], function["ordinate_spec_data_type"], coherence["func_type"]) == (-1, 11, 6)
    assert (shape["eig"], shape["modal_a"], list(shape["r3"]), list(shape["r1"])) == (-3 + 4j, 16j, [-1, 0], [0, 0.5j])


@pytest.mark.parametrize("name", FORMATS)
def test_a_warning_is_not_shed_by_an_export(tmp_path, name):
    assert codes(through(tmp_path, name, replace(NAMED, warnings=(Notice("clipping", "."),)))) == ["clipping"]


def test_a_file_from_a_store_reads_as_its_record(tmp_path):
    from vibid.store import hdf5

    hdf5.write(tmp_path / "copy.h5", NAMED, None)
    assert_same((NAMED,), tuple(vibid.read(tmp_path / "copy.h5")))


class FailingSamples(ArraySamples):
    def read(self, start, stop):
        raise OSError(28, "No space left on device")


@pytest.mark.parametrize("name", FORMATS)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, name):
    (tmp_path / name).write_text("old")
    with pytest.raises(VibidError, match="No space left"):
        vibid.write(replace(NAMED, samples=FailingSamples(NAMED.values)), tmp_path / name)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "old")]


@pytest.mark.parametrize(
    ("records", "name", "message"),
    [(ESTIMATE, "a.uff", "no dataset for"), (NAMED, "a.xlsx", "names no format"), (OTHERS, "a.csv", "one record")],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, records, name, message):
    with pytest.raises(InputError, match=message):
        vibid.write(records, tmp_path / name)
    assert not list(tmp_path.iterdir())
