"""The terms of this folder.

A *hole* is a stretch of a message that holds a number, a time or a passing id. The key and all other bytes
are the message's *skeleton*. A *template* says which readings all messages with one skeleton give.
"""

import numpy as np

HOLE = np.dtype(
    [
        ("start", np.int64),
        ("end", np.int64),
        ("whole", np.int64),  # a whole number exactly; for any other time, something that tells it apart
        ("number", np.float64),  # NaN for digits that need more care to round
        ("sort", np.int32),  # what the rules may ask about it, and so a part of the skeleton
        ("role", np.int16),
        ("spelling", np.int16),
    ]
)
MOST_HOLES, MOST_TIMES, MOST_LEVELS = 4096, 32, 15  # of one message; the times are distinct ones
FAILED = -1  # in place of a count of holes

# A hole's role. A VAGUE one is an id that may or may not matter: if it does, it counts as skeleton.
VALUE, TIME, VAGUE, IDLE = range(4)

# A hole's spelling. The first four are text. UNREAD is any JSON value, and AVRO_TEXT has a length before it.
DECIMAL, WHOLE, TEXT, UUID, UNREAD, AVRO_TEXT, DOUBLE, FLOAT, VARINT, ZIGZAG, FIXED64, BYTES = range(12)

# What a field's name makes of its value. A FROZEN one has no holes however deep it nests. Of a WEIGHED
# number it matters whether it is whole, and of an ID how many digits it has. A SKIPPED one is UNREAD.
UNKNOWN, FIXED, NUMBER, WEIGHED, CLOCK, MAYBE_CLOCK, ID, FROZEN, SKIPPED, SKIPPED_TEXT = range(10)

LEAST_TIME = 1e8  # as `values.times` has it
SMALL = 1  # the sort of a value that is known to be less

# The steps that read an Avro datum. A union is followed by one step for each branch.
A_END, A_UNION, A_BYTES, A_STRING, A_LONG, A_FLOAT, A_DOUBLE, A_FIXED = range(8)

# What becomes of a Protobuf field. From P_MESSAGE on, it holds a message of the type of that row.
P_FIXED, P_TIME, P_DOUBLE, P_FLOAT, P_FIXED64, P_INT32, P_INT64, P_DATATYPE, P_IDLE, P_MESSAGE = range(10)
SPARKPLUG, OTLP = 0, 2  # rows of `layouts.PROTOBUF`
