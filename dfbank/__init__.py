"""Take noise out of ECGs with differentiable filter banks, frozen or trained."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dfbank.catalogue import methods
from dfbank.errors import DfbankError
from dfbank.version import __version__

if TYPE_CHECKING:
    from dfbank import plot, transforms
    from dfbank.analysis import analyse
    from dfbank.averaging import signal_average
    from dfbank.denoisers.checkpoint import save
    from dfbank.denoisers.registry import load
    from dfbank.detection import detect_beats
    from dfbank.exercise import heart_rate
    from dfbank.inference import denoise, denoise_many
    from dfbank.io.formats import read
    from dfbank.streaming.stream import Stream

__all__ = [
    "DfbankError",
    "Stream",
    "__version__",
    "analyse",
    "denoise",
    "denoise_many",
    "detect_beats",
    "heart_rate",
    "load",
    "methods",
    "plot",
    "read",
    "save",
    "signal_average",
    "transforms",
]

# Importing torch takes seconds, so it waits until a name needs it.
_HOMES = {
    "Stream": "dfbank.streaming.stream",
    "analyse": "dfbank.analysis",
    "denoise": "dfbank.inference",
    "denoise_many": "dfbank.inference",
    "detect_beats": "dfbank.detection",
    "heart_rate": "dfbank.exercise",
    "load": "dfbank.denoisers.registry",
    "read": "dfbank.io.formats",
    "save": "dfbank.denoisers.checkpoint",
    "signal_average": "dfbank.averaging",
}


def __getattr__(name: str) -> Any:
    if name in ("plot", "transforms"):
        return import_module(f"dfbank.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'dfbank' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
