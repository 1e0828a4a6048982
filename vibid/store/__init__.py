"""The store: write-once HDF5 records, keyed by their content or by how they were made."""

from vibid.store.store import Store

__all__ = ["Store"]
