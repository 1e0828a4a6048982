"""The keys of a campaign file that belong to no stage."""

from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, field_validator, model_validator

from vibid.records.run import Conditions
from vibid.settings import Duration, Settings, Si
from vibid.units import split_quantity


def _plain_conditions(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    for key, value in given.items():
        if isinstance(value, dict | list):
            raise ValueError(f'{key} must be one text or number, such as {key} = "40 N*m".')
    return {key: value.isoformat() if hasattr(value, "isoformat") else value for key, value in given.items()}


ConditionsTable = Annotated[Conditions, BeforeValidator(_plain_conditions)]


class Outline(Settings):
    """The top level of the file."""

    name: str | None = Field(None, min_length=1)
    """The campaign's name in the store; by default that of its file, or of its folder for `campaign.toml`."""
    conditions: ConditionsTable = Field(default_factory=dict)
    """Anything to file the run under, such as a torque, a temperature or a serial number."""
    specimen: dict[str, Any] = Field(default_factory=dict)
    """What is known of the test article."""
    rig: dict[str, Any] | None = None
    """Shakers and channels."""
    test: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """The tests by name, run in the order written."""
    identify: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """The solver runs by name."""
    simulation: dict[str, Any] | None = None
    """The truth behind the simulated bench; read only with `--simulate`."""
    schedule: dict[str, Any] | None = None
    """When `vibid serve` runs the campaign."""


class TestKeys(Settings):
    """The keys of `[test.NAME]` that say where its data come from and which stages run."""

    files: Annotated[tuple[str, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)] = ()
    """Files or patterns that hold the test, relative to the campaign file. Without them it runs on the rig."""
    conditions: ConditionsTable = Field(default_factory=dict)
    """Conditions of this test alone."""
    repeats: Annotated[int, Field(ge=1, le=1000, strict=True)] = 1
    """How often to measure it. Repeats, and the solver runs that they feed, are named NAME#2, NAME#3 and so on."""
    retries: Annotated[int, Field(ge=0, le=10, strict=True)] = 2
    """How often to start again after a passing fault, such as an overflow. A safety abort is never retried."""
    modes: bool = True
    """Whether to extract modes from the FRFs."""
    pod: dict[str, Any] | None = None
    """Settings of the POD stage."""


class Limits(Settings):
    """What a parameter's whole 95 % interval, or a curve's whole band, must lie within."""

    min: str | float | None = None
    """The lowest value accepted, with its unit."""
    max: str | float | None = None
    """The highest value accepted, with its unit."""

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, given: Any) -> Any:
        if isinstance(given, list | tuple) and len(given) == 2:
            return {"min": given[0], "max": given[1]}
        if not isinstance(given, dict) or not given:
            raise ValueError(f'{given!r} is not a limit. Write ["24 kN", "26 kN"], or {{ min = "24 kN" }}.')
        return given

    @field_validator("min", "max")
    @classmethod
    def _starts_with_a_number(cls, given: str | float | None) -> str | float | None:
        if isinstance(given, str):
            split_quantity(given)
        return given


class IdentifyKeys(Settings):
    """The keys of `[identify.NAME]` that all methods share."""

    method: str
    """The solver: boundary, energy, profile, time-varying or fractional."""
    test: str | None = None
    """The test that feeds it; by default the only one."""
    accept: dict[str, Limits] = Field(default_factory=dict)
    """Acceptance limits by parameter or curve: `{ tension = ["24 kN", "26 kN"] }`, or `{ min = ... }` for one side."""


class Schedule(Settings):
    """When, and what, `vibid serve` runs."""

    cron: str | None = None
    """A cron expression, such as "0 2 * * *"."""
    interval: Duration | None = None
    """The time between runs, such as "30 min", in place of `cron`."""
    timezone: str = "UTC"
    """The IANA time zone of `cron`, such as "Europe/Copenhagen"."""
    action: Literal["run", "reprocess"] = "run"
    """Whether to run the campaign, or to apply its settings to earlier data."""
    archive: str | None = Field(None, alias="from")
    """For `reprocess`, a folder of sub-folders of files; by default the earlier runs in the store."""
    settle: Annotated[float, Si("s", "non-negative")] = 60.0
    """A file changed less than this long ago counts as still being written, and is left for the next run."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f'{name!r} is not a time zone. Give an IANA name, such as "Europe/Copenhagen".') from None
        return name

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if (self.cron is None) == (self.interval is None):
            raise ValueError('give one of cron = "0 2 * * *" and interval = "30 min" (or --cron, --interval).')
        if self.archive and self.action != "reprocess":
            raise ValueError('from is for reprocessing. Add action = "reprocess".')
        return self
