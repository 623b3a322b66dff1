"""Set the limits on what one message may hold. Each is well above real use."""

MAX_MESSAGE_BYTES = 8 * 1024 * 1024

MAX_SAMPLES = 1_000_000
"""The most readings in one message, over all its channels."""

MAX_CHANNELS = 4096

MAX_NESTING = 32
"""The deepest nesting of lists and objects inside one another."""

MAX_RATE_HZ = 1_000_000
"""The highest sample rate. Times are kept in microseconds, and each sample needs its own."""

MAX_INDEX = 2**62
"""The highest sample index. It leaves room to keep counting in a signed 64-bit column."""
