"""Sensors and actuators, one module each."""
