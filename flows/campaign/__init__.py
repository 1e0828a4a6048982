"""The campaign file: its tables, and reading it into the settings of each stage."""
