"""What a solver is, to the rest of vibid."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

from vibid.records.base import Record
from vibid.records.estimate import Estimate
from vibid.records.frf import Frf
from vibid.records.modes import Modes
from vibid.records.pod import Pod
from vibid.records.recording import Recording
from vibid.records.steady import SteadyStates
from vibid.settings import Settings
from vibid.specimen import Specimen

Need = Literal["recordings", "frf", "modes", "steady", "pod"]
S = TypeVar("S", bound=Settings)


@dataclass(frozen=True)
class Evidence:
    """The records of one test. Only what the solver said that it needs is filled in."""

    recordings: tuple[Recording, ...] = ()
    frf: Frf | None = None
    modes: Modes | None = None
    steady: SteadyStates | None = None
    pod: Pod | None = None
    """Of the steady states where those are needed too, else of the FRFs, else of the recorded motions."""

    @property
    def records(self) -> list[Record]:
        return [*self.recordings, *(r for r in (self.frf, self.modes, self.steady, self.pod) if r is not None)]


@dataclass(frozen=True)
class Solver(Generic[S]):
    """One identification method. Its folder exposes this as `SOLVER`."""

    settings: type[S]
    """The keys of its `[identify.NAME]` table, but for `method`, `test` and `accept`."""
    version: int
    """Raised whenever the same input gives another result, so that stored results are computed again."""
    needs: Callable[[S], tuple[Need, ...]]
    """Nothing, where the settings hold the data themselves."""
    check: Callable[[Specimen, S], None]
    """Raises `InputError` for whatever can be refused before a shaker runs."""
    solve: Callable[[Evidence, Specimen, S], Estimate]
