"""The errors that vibid raises on purpose. Each message names the cause and the mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class VibidError(Exception):
    """Something failed while running. The command line prints the message and exits with 1."""


class InputError(VibidError, ValueError):
    """A file, setting or argument was refused. The command line prints the message and exits with 2."""


class TransientError(VibidError):
    """A passing fault, such as a buffer overflow: the same work may safely be tried again."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to `word`, or lists them all."""
    known = list(known)
    near = get_close_matches(word.strip().lower(), known, n=1)
    return f"Did you mean {near[0]!r}?" if near else f"Choose from: {', '.join(known) or 'none are defined'}."
