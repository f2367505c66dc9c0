import os
from pathlib import Path

import pytest

from dfbank.runtime import heap

MB = 2**20


def resident():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


@pytest.mark.skipif(heap._TRIM is None, reason="needs the GNU C library")
def test_holes_between_what_is_kept_go_back_to_the_system():
    blocks = [bytearray(b"x") * 100_000 for _ in range(1000)]
    kept = blocks[::20]
    del blocks
    before = resident()
    heap.release_heap()
    assert before - resident() > 50 * MB
    assert all(block.count(b"x") == len(block) for block in kept)
