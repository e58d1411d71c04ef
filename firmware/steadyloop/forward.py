"""Stands in for each module in moved.py."""

from steadyloop.moved import forward

forward(globals())
