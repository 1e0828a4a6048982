"""The keys of an `[identify.NAME]` table with `method = "time-varying"`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from vibid.settings import Band, Settings, Si

_ONLY_FOR = {
    "splines": ("band", "coordinate", "segments", "starts", "gain_uncertainty"),
    "lie-group": ("inputs", "initial_damping", "fictitious_length"),
}


class TimeVaryingSettings(Settings):
    """Stiffness and damping over time, of one oscillator or one mode."""

    estimator: Literal["splines", "lie-group"] = "splines"
    """Penalised splines, or the recursion of Liu and others, which does not identify the damping."""
    band: Band | None = None
    """The frequencies that hold the one mode to track, where the structure has several."""
    coordinate: Annotated[int, Field(ge=1)] = 1
    """With several sensors, the POD coordinate to track, counted from the strongest (within `band`, if given)."""
    reduce: bool = True
    """With several sensors, read them through the test's POD."""
    segments: Annotated[int, Field(ge=1, le=400)] | None = None
    """The number of spline segments; by default as many as the data ask for, up to 128."""
    starts: tuple[Annotated[float, Si("s", "non-negative")], ...] = ()
    """When each recording begins; by default all at zero, as repeats of one history."""
    gain_uncertainty: Annotated[float, Si(""), Field(le=0.5)] = 0.02
    """The standard uncertainty of response over force, which counts where no mass is stated or the force is a sine."""
    inputs: Literal["displacement-velocity", "velocity-acceleration"] = "displacement-velocity"
    """What the Lie-group recursion reads."""
    initial_damping: Annotated[float, Si("N*s/m", "non-negative")] | None = None
    """The damping at the second sample, from which the Lie-group recursion starts."""
    fictitious_length: Annotated[float, Si("")] = 0.05
    """The length of the Lie-group method's fictitious coordinate."""

    @model_validator(mode="after")
    def _keys_fit_the_estimator(self) -> Self:
        for estimator, keys in _ONLY_FOR.items():
            for key in keys:
                if estimator != self.estimator and getattr(self, key) != type(self).model_fields[key].default:
                    raise ValueError(f'{key} is only for estimator = "{estimator}". Remove it, or choose that.')
        if self.estimator == "lie-group" and self.initial_damping is None:
            raise ValueError("the Lie-group recursion must be told where to start. Add initial_damping.")
        return self
