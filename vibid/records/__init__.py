"""The records that the stages exchange, one kind to a module."""
