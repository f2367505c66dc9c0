"""Hand freed memory back to the system between chunks."""

import ctypes
import sys

# Only the GNU C library has it.
_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_heap() -> None:
    """Release the pages of the heap that hold nothing.

    The few results that are kept of each chunk lie between its freed arrays, and the holes often
    do not fit the next chunk's. Without this, a process grows with the recording's length.
    """
    if _TRIM is not None:
        _TRIM(ctypes.c_size_t(0))
