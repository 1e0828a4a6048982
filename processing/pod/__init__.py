"""Proper orthogonal decomposition of motions, FRF matrices and steady sine states."""

from processing.pod.decomposition import decompose
from processing.pod.settings import PodSettings

VERSION = 1

__all__ = ["VERSION", "PodSettings", "decompose"]
