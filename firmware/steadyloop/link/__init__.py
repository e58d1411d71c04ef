"""The serial link to a host: its frames, the server that answers them, and telemetry."""
