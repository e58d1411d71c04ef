"""A thermistor's divider is an analog sensor with another curve."""

from steadyloop_host.devices.analog import Model

__all__ = ["Model"]
