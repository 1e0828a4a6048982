"""Drive signals. They know nothing of the driver."""
