"""The numbers that host and board agree on. docs/internals/protocol.md describes them."""

# Raised when a request changes its meaning. The frame and HELLO never change, so any two releases can tell.
PROTOCOL = 4

SIZE = 12  # bytes in a frame
NUMBER_MASK = 0xFFF
FIELD_MAX = 0x3FFFF
NO_Y = FIELD_MAX  # in place of a STEP's reading, if that is missing
OLD = 0x800  # A sequence number this far ahead, or further, is in fact behind.
BUFFER_MAX = 0x10000  # bytes that WRITE and READ can address
LEASE = 5  # seconds of silence after which a rig's host counts as gone

# These three requests are harmless to repeat and may be sent many at a time. Their number is only an address.
PING, WRITE, READ = 0, 1, 2
# From HELLO on, the number is a sequence number, and the board acts on each at most once.
HELLO, OPEN, COMMAND = 3, 5, 14
# Only the agent takes these, since a rig's loop has its own clock and its own program.
STEP, LOAD, ADOPT, RESUME, EXEC, BYE, GUARD, LIMIT, FEED = 4, 6, 7, 8, 9, 10, 11, 12, 13
# A reply's op is its request's plus REPLY, or FAILED.
REPLY, FAILED = 0x10, 0x1F

# The low 4 bits of a COMMAND's b. Above them are 12 bits of the count of stops that the host has seen.
REPORT, DESCRIBE, THIN, STOP, AIM, RESTORE, CHANGE = range(7)
# These choose the output, so the board refuses them if that count is out of date.
AUTOMATIC, HOLD, FREEZE, TEST = range(7, 11)
# A host sends these only to a loop whose reports have MORE.
DETAILS, MOVE = 11, 12

# The frames that come before a COMMAND's reply: a report, from HEAD to TAIL, and four bytes of text.
HEAD, SETPOINT, Y_SPAN, U_SPAN, MEAN, GAP, TERM, LIMITS, STATUS, TAIL, TEXT = range(11)
STRANGER = 11  # in place of a reply, to a host that is not attached. a: whether any has been since the reset
BAD = 12  # in a report: the guard's count of bad readings, unless it is 0
MORE = 13  # in a report of a loop with a profile, a move, a store or neighbours. Its number is one of these.
SUMMARY, NEIGHBOURS, PHASE, PHASE_LEFT, WIDE_Y, WIDE_R = range(6)
IS_UNSAVED, IS_HELD_BACK = 1, 2  # in a SUMMARY's b
AHEAD = 16  # segments of a profile in the answer to DETAILS
LOOPS_MAX = 8

# The number of a STATUS frame: these flags, and from bit 6 up the description's revision.
IN_MANUAL, IN_STOP, IN_TEST, FULL, ENDED, UNKNOWN = 1, 2, 4, 8, 16, 32

LONGEST = 0xFFF  # periods in a bucket of samples
TERMS_MAX = 4
TERM_BIAS = 0x20000000
