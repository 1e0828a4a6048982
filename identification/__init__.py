"""Stage 4: physical parameters from records, by five methods."""

from identification.registry import identify

__all__ = ["identify"]
