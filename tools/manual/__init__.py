"""Generates docs/reference/ from the source. `python3 start.py docs` runs it, and then builds the site."""
