"""Interrupt a call to the firmware between two of its bytecodes, as a hard timer does.

CPython's bytecodes stand in for MicroPython's and for machine code. One of them, such as a slice of an array,
is never split here, although a hard timer can split it.
"""

import dis
import sys
from pathlib import Path

import steadyloop

_FIRMWARE = str(Path(steadyloop.__file__).parent)
_LAWS = str(Path(_FIRMWARE, "laws"))
# These touch nothing that a sample writes or reads, so a sample before one is the same as a sample after it.
_LOCAL = ("LOAD_", "STORE_FAST", "POP_", "PUSH_", "JUMP", "COPY", "SWAP", "BUILD_", "RETURN_", "UNARY_")
_LOCAL += ("PRECALL", "KW_NAMES", "EXTENDED_ARG", "COMPARE_OP", "IS_OP", "TO_BOOL", "NOP", "NOT_TAKEN")
if "BINARY_SUBSCR" in dis.opmap:  # From Python 3.14, BINARY_OP reads arrays too.
    _LOCAL += ("BINARY_OP",)


def traced(call, visit):
    """Returns `call()`. Calls `visit(frame)` before each bytecode of the firmware, until it returns true."""

    def enter(frame, event, _):
        if frame.f_code.co_filename.startswith(_FIRMWARE):
            frame.f_trace, frame.f_trace_lines, frame.f_trace_opcodes = step, False, True
            return step
        return None

    def step(frame, event, _):
        if event == "opcode" and visit(frame):
            sys.settrace(None)
        return step

    before = sys.gettrace()
    sys._getframe().f_trace_opcodes = True  # Python 3.12 needs it before `settrace`.
    sys.settrace(enter)
    try:
        return call()
    finally:
        sys.settrace(before)


def place(frame):
    return f"{Path(frame.f_code.co_filename).relative_to(_FIRMWARE).as_posix()}:{frame.f_lineno}"


def is_local(frame):
    """Whether the next bytecode works on the frame's own values alone."""
    return dis.opname[frame.f_code.co_code[frame.f_lasti]].startswith(_LOCAL)


def is_constructing(frame):
    """Whether the frame is building a law, which no sample can reach yet."""
    while frame and frame.f_code.co_filename.startswith(_FIRMWARE):
        if frame.f_code.co_name == "__init__" and frame.f_code.co_filename.startswith(_LAWS):
            return True
        frame = frame.f_back
    return False
