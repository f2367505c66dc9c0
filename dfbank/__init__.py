"""Take noise out of ECGs with differentiable filter banks, frozen or trained."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dfbank.catalogue import methods
from dfbank.errors import DfbankError
from dfbank.version import __version__

if TYPE_CHECKING:
    from dfbank import plot, transforms
    from dfbank.api.analyse import analyse
    from dfbank.api.denoise import denoise, denoise_many
    from dfbank.api.detect_beats import detect_beats
    from dfbank.api.enhance import enhance
    from dfbank.api.heart_rate import heart_rate
    from dfbank.api.signal_average import signal_average
    from dfbank.api.stream import Stream
    from dfbank.denoisers.checkpoint import save
    from dfbank.denoisers.registry import load
    from dfbank.io.formats import read, read_all

__all__ = [
    "DfbankError",
    "Stream",
    "__version__",
    "analyse",
    "denoise",
    "denoise_many",
    "detect_beats",
    "enhance",
    "heart_rate",
    "load",
    "methods",
    "plot",
    "read",
    "read_all",
    "save",
    "signal_average",
    "transforms",
]

# Importing torch takes seconds, so it waits until a name needs it.
_HOMES = {
    "Stream": "dfbank.api.stream",
    "analyse": "dfbank.api.analyse",
    "denoise": "dfbank.api.denoise",
    "denoise_many": "dfbank.api.denoise",
    "detect_beats": "dfbank.api.detect_beats",
    "enhance": "dfbank.api.enhance",
    "heart_rate": "dfbank.api.heart_rate",
    "load": "dfbank.denoisers.registry",
    "read": "dfbank.io.formats",
    "read_all": "dfbank.io.formats",
    "save": "dfbank.denoisers.checkpoint",
    "signal_average": "dfbank.api.signal_average",
}


def __getattr__(name: str) -> Any:
    if name in ("plot", "transforms"):
        return import_module(f"dfbank.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'dfbank' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
