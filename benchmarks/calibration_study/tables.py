"""The study's results as Markdown."""

from collections import Counter

import numpy as np


def coverage_table(method, trials, bounds):
    """Errors are shares of the truth. A curve counts by the share of its points. `bounds` is of the first trials."""
    warned = Counter(code for done in trials for code in done["warnings"])
    failed = {done["seed"]: done["failure"] for done in trials if done["failure"]}
    print(f"\n{method}: {len(trials)} trials; warnings: {dict(warned) or 'none'}; failed: {failed or 'none'}\n")
    _header("Result", "Identified", "Bias", "Rms error", "Stated std", "Bound", "Interval holds the truth")
    for name in dict.fromkeys(name for done in trials for name in done["results"]):
        every = [done["results"][name] for done in trials if name in done["results"]]
        identified = [result for result in every if result["verdict"] == "identified"]
        found = identified or every
        error, half = (np.concatenate([result[key] for result in found]) for key in ("error", "half"))
        least = [
            _rms(np.interp(done["results"][name]["x"], *each[name]) if isinstance(each[name], list) else each[name])
            for done, each in zip(trials, bounds, strict=False)
            if name in each and name in done["results"]
        ]
        figures = (np.mean(error), _rms(error), _rms(half) / 1.96, _rms(least) if least else np.nan)
        held = np.mean([np.mean(result["holds"]) for result in found])
        _row(f"`{name}`", len(identified), *map(_percent, figures), f"{100 * held:.1f} %")


def mistakes_header(method, count):
    print(f"\n{method}: {count} trials of each mistake\n")
    _header("Mistake", "Refused", "Warned", "Confidently wrong", "Worst unwarned, in half intervals", "Warnings")


def mistakes_row(label, trials, sound):
    """A warning counts only if the same trial without the mistake, in `sound`, does not raise it."""
    caused = [set(done["warnings"]) - set(before["warnings"]) for done, before in zip(trials, sound, strict=True)]
    silent = [_worst(done) for done, codes in zip(trials, caused, strict=True) if not codes and not done["failure"]]
    _row(
        label,
        sum(bool(done["failure"]) for done in trials),
        sum(map(bool, caused)),
        sum(off > 3 for off in silent),
        f"{max(silent):.1f}" if silent else "",
        ", ".join(f"`{code}`" for code in sorted(set().union(*caused))),
    )


def _worst(done):
    """The largest error of anything called identified, at any point of a curve."""
    found = [result for result in done["results"].values() if result["verdict"] == "identified"]
    return max((np.nanmax(result["off"]) for result in found), default=0.0)


def _rms(values):
    return np.sqrt(np.mean(np.square(values)))


def _percent(share):
    if not np.isfinite(share):
        return ""
    return np.format_float_positional(100 * share, precision=2, unique=False, fractional=False, trim="-") + " %"


def _header(*titles):
    _row(*titles)
    print("|---" * len(titles) + "|")


def _row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
