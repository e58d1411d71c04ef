"""The host's end of the serial link; docs/internals/protocol.md describes what crosses it.

channel   bytes to and from a port, with a deadline
frames    bytes to frames and back
requests  requests and their replies: numbering, repeating, and noticing that the board has gone
rig       the same, to a program that is serving its own loop
connect   from an open port to an agent of the right version
remote    a controller that runs on the board
"""
