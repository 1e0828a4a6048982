"""The bench: specimens, shakers and sensors, in plain numpy. It knows nothing of the driver."""
