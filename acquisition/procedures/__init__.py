"""What is done on a running rig for each kind of test."""
