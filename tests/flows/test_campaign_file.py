import pytest

from flows.campaign.load import load_campaign
from flows.examples import example_path, example_summaries
from tests.flows import rod


@pytest.mark.parametrize(
    ("text", "change", "words"),
    [
        (rod.FROM_FILES, ("resolution", "resolutoin"), ["test.survey", "'resolutoin'", "Did you mean 'resolution'"]),
        (rod.FROM_FILES, ("[specimen]", "[specimin]"), ["'specimin'", "Did you mean 'specimen'"]),
        (rod.FROM_FILES, ("files =", "file ="), ["Did you mean 'files'"]),
        (rod.FROM_FILES, ('"1.2 m"', '"1.2 kg"'), ["specimen.segment[1].length", "'1.2 kg' is not a length"]),
        (rod.FROM_FILES, ('"0.5 Hz"', "0.5"), ["test.survey.resolution", "no unit", "a frequency"]),
        (rod.FROM_FILES, ('"1.2 m"', "1.2 m"), ["line 6", "length = 1.2 m", "quotes"]),
        (rod.FROM_FILES, ("*.csv", "gone.csv"), ["test.survey.files", "'gone.csv'"]),
        (rod.FROM_FILES, ('"boundary"', '"boundry"'), ["identify.rod.method", "Did you mean 'boundary'"]),
        (rod.FROM_FILES, ('test = "survey"', 'test = "surfey"'), ["identify.rod.test", "Did you mean 'survey'"]),
        (rod.FROM_FILES, ("theory", 'accept.tension = "9 kN"\ntheory'), ["identify.rod.accept.tension", "not a limit"]),
        (rod.ON_RIG, ('"0.1 V"', '"0.9 V"'), ["test.survey.level", "max_drive", "Lower"]),
        (rod.ON_RIG, ("seed = 3", "sead = 3"), ["simulation", "Did you mean 'seed'"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, tuple) else "",
)
@pytest.mark.parametrize("command", [("check",), ("run", "--simulate")])
def test_a_refusal_names_the_file_the_key_and_the_mend(vibid, campaign, tmp_path, command, text, change, words):
    message = vibid(*command, campaign(change, text=text), status=2).err
    assert all(word in message for word in ["rod.toml", *words]), message
    assert not (tmp_path / "vibid-store").exists()


def test_without_a_driver_nothing_falls_back_to_the_simulator(vibid, campaign, tmp_path):
    from acquisition import list_devices
    from vibid import VibidError

    try:
        list_devices()
    except VibidError:
        message = vibid("run", campaign(text=rod.ON_RIG), status=2).err
    else:
        pytest.skip("this computer has NI's driver")
    assert "NI-DAQmx" in message
    assert "--simulate" in message
    assert not (tmp_path / "vibid-store").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_is_the_same_campaign(campaign, tmp_path, encoding):
    clean = load_campaign(campaign())
    rod.write_record(tmp_path / "data" / "new")
    text = rod.FROM_FILES.replace("kg/m^3", "kg/m³").replace("16 mm", "16000 µm").replace("*.csv", r"data\new\rec*.csv")
    (tmp_path / "saved.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    saved = load_campaign(tmp_path / "saved.toml")
    assert saved.specimen.segment[0].mass_per_length == pytest.approx(clean.specimen.segment[0].mass_per_length)
    assert saved.tests["survey"].find_files(tmp_path) == [tmp_path / "data/new/record.csv"]


def test_text_pasted_from_a_page_is_the_same_campaign(campaign):
    pasted = "```toml\n" + rod.FROM_FILES.replace(" = ", "\xa0=\xa0") + "```\n"
    assert load_campaign(campaign(text=pasted)).solvers == load_campaign(campaign()).solvers


def test_the_name_comes_from_the_file_or_its_folder(campaign, tmp_path):
    assert load_campaign(campaign()).name == "rod"
    assert load_campaign(campaign(name="campaign.toml")).name == tmp_path.name


@pytest.mark.parametrize("name", example_summaries())
def test_each_example_prints_and_checks(vibid, name):
    assert vibid("example", name).out == example_path(name).read_text(encoding="utf-8")
    plan = vibid("check", example_path(name), "--json").json
    assert plan["duration"] > 0
    assert all(test["peak"] > 0 for test in plan["tests"].values())
