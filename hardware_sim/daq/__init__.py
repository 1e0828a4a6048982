"""The NI-DAQmx driver and its devices, as far as a vibration test uses them."""
