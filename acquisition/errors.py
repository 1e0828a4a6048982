"""The error that stops a shaker for good."""

from vibid.errors import VibidError


class SafetyAbort(VibidError):
    """A test was stopped, or not begun, to protect the specimen or the rig. It must never be retried."""


class OutputNotZeroed(SafetyAbort):
    """The device could not be told to zero its output, which may still hold a voltage."""
