"""Controllers on real pins.

wiring     which pins; and set_up, the lines that make the sensor and the actuator
guarding   a guard worked out from the plant, with rehearsal's on/off runs
doubts     what to warn of in an export
export     a scenario as the text of a main.py, written with source's helpers
rig        the plant on the emulated Pico's pins, which it sees through taps
emulated   a program run there: the export, or a user's project, which inquiry asks for its gains
autotune   the relay test, there or over the link
"""
