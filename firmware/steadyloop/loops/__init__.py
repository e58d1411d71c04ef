"""Loops: each takes samples on its own clock, and offers the same controls."""
