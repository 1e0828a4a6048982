"""What a user may say about the extraction of modes."""

from typing import Self

from pydantic import model_validator

from vibid.settings import Band, Frequency, Settings

REACH = 0.02
"""How far, as a part of its frequency, a mode may lie from the pin or the veto that names it."""


class ModeSettings(Settings):
    """The keys of a test that govern its modes."""

    band: Band | None = None
    """Where to look for modes; by default, where the force and the coherence are good."""
    pin: tuple[Frequency, ...] = ()
    """Frequencies within 2 % of which a mode is fitted and reported, however weak the evidence."""
    veto: tuple[Frequency, ...] = ()
    """Frequencies whose nearest mode, within 2 %, is not reported; it stays in the fit, to spare its neighbours."""

    @model_validator(mode="after")
    def _agree(self) -> Self:
        for frequency in self.pin:
            if frequency in self.veto:
                raise ValueError(f"{frequency:g} Hz is in both pin and veto. Take it out of one.")
            if self.band and not self.band[0] <= frequency <= self.band[1]:
                raise ValueError(
                    f"pin has {frequency:g} Hz, outside the band of {self.band[0]:g} to {self.band[1]:g} Hz. "
                    "Widen the band, or take the pin out."
                )
        return self
