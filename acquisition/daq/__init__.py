"""The one backend: NI-DAQmx through its public Python API, on this computer or over gRPC."""
