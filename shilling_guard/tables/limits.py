"""Sizes past which a file is refused before it can exhaust the memory. All are far above real use."""

MIB = 2**20
LINE_BYTES = 16 * MIB
STREAM_BYTES = 4096 * MIB
WIDE_CELLS = 250_000_000
COLUMNS = 200_000
ROWS = 2**31 - 1  # Cells are numbered with 32 bits.
NESTING = 6  # Keys that lie deeper are no columns.
_UNPACKED_FLOOR = 256 * MIB
_UNPACKED_RATIO = 100  # Rating files shrink 3 to 30 times.


def unpacked_bytes(packed_bytes: int) -> int:
    """How large a packed file of this size may grow."""
    return max(_UNPACKED_FLOOR, _UNPACKED_RATIO * packed_bytes)
