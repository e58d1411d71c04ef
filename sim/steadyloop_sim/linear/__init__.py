"""Linear models: a plant near a steady state, and a loop's frequency response."""
