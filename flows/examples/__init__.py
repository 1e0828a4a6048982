"""The shipped campaigns, one for each method."""

from pathlib import Path

from vibid.errors import InputError, suggest

_NAMES = ("tie-rod", "chain", "cantilever", "mount", "hose")


def example_path(name: str) -> Path:
    if name not in _NAMES:
        raise InputError(f"There is no example {name!r}. {suggest(name, _NAMES)}")
    return Path(__file__).with_name(f"{name}.toml")


def example_summaries() -> dict[str, str]:
    """Each example's first line."""
    return {name: example_path(name).read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for name in _NAMES}
