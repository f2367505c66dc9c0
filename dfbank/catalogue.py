"""The methods by name. Importing this does not import torch, so the command line starts fast."""

import os
from pathlib import Path
from typing import Literal, NamedTuple

from dfbank.errors import DfbankError

DEFAULT_METHOD = "enhancer"


class Method(NamedTuple):
    """A method's name, whether it is a frozen paper or has trained weights, and what it does."""

    name: str
    kind: Literal["frozen", "learned"]
    summary: str


METHODS = {
    method.name: method
    for method in (
        Method("filterbank", "frozen", "Attenuates 31 of 32 bands outside the QRS (Afonso)"),
        Method("wavelet", "frozen", "Thresholds a stationary wavelet transform (Pham)"),
        Method("wavelet-wiener", "frozen", "Wiener gain from a wavelet pilot (Pham)"),
        Method("adaptive-wavelet-wiener", "frozen", "The same, with settings by local SNR (Pham)"),
        Method("tf-wiener", "frozen", "Weighs each beat against its neighbours (Sayeed)"),
        Method("motion-wiener", "frozen", "Wiener gain for heart rate during exercise (Li)"),
        Method("enhancer", "learned", "A network sets the bank's gains and adds a pilot"),
    )
}

COMPOSITES = (
    "mean", "median", "hybrid", "trimmed", "incremental", "incremental-percentage", "filterbank",
    "tf-wiener", "tf-wiener-original", "tf-wiener-varying", "tf-wiener-direct", "tf-wiener-ideal",
)  # fmt: skip
DETECTORS = ("filterbank",)


def methods() -> list[Method]:
    """Every method that ``denoise`` and ``load`` take by name.

    >>> methods()[0].name, methods()[0].kind
    ('filterbank', 'frozen')
    """
    return list(METHODS.values())


def check_method(method: str | os.PathLike[str]) -> str | Path:
    """A known name as it is, or a checkpoint as a path."""
    if isinstance(method, str) and method in METHODS:
        return method
    if isinstance(method, str | os.PathLike):
        path = Path(method)
        if path.is_file():
            return path
        if path.suffix == ".safetensors":
            raise DfbankError(f"there is no checkpoint {path}: check the path")
    raise DfbankError(
        f"unknown method {str(method)!r}: choose from {', '.join(METHODS)}, "
        "or give the path of a .safetensors checkpoint"
    )


def check_composite(method: str) -> str:
    if method not in COMPOSITES:
        raise DfbankError(f"unknown composite {method!r}: choose from {', '.join(COMPOSITES)}")
    return method


def check_detector(method: str) -> str:
    if method not in DETECTORS:
        raise DfbankError(f"unknown beat detector {method!r}: choose from {', '.join(DETECTORS)}")
    return method
