"""Arrays as compact text, which ``static/data.js`` unpacks."""

import base64
import zlib
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

MISSING = -(2**30)


class Packed(TypedDict):
    """An array as the page gets it: ``data`` holds counts, each for ``offset + step * count``."""

    data: str
    offset: float
    step: float


def pack(values: ArrayLike, step: float = 1.0) -> Packed:
    """Round to ``step``, in the order of ``ravel``. What is not finite stays missing.

    The counts' differences are folded to be positive, split into their four bytes and deflated:
    a smooth signal then leaves three of those planes nearly empty.
    """
    flat = np.asarray(values, np.float64).ravel()
    is_known = np.isfinite(flat)
    offset = step * float(np.median(flat[is_known]) // step) if is_known.any() else 0.0
    counts = np.clip(np.round((flat - offset) / step), MISSING + 1, -MISSING - 1)
    changes: np.ndarray = np.diff(
        np.where(is_known, counts, MISSING).astype(np.int32), prepend=np.int32(0)
    )
    folded = ((changes << 1) ^ (changes >> 31)).astype("<u4")
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    raw = packer.compress(folded.view(np.uint8).reshape(-1, 4).T.tobytes()) + packer.flush()
    return {"data": base64.b64encode(raw).decode(), "offset": offset, "step": step}
