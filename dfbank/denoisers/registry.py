"""Turn a method's name, or a checkpoint's path, into a module."""

import inspect
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from dfbank.catalogue import METHODS, check_method
from dfbank.denoisers.base import Denoiser
from dfbank.denoisers.checkpoint import ARCHITECTURES, KIND, read_tensors, restore
from dfbank.errors import DfbankError


def load(method: str | os.PathLike[str], learnable: bool = False, **settings: Any) -> Denoiser:
    """The module for a method's name or a checkpoint's path.

    It maps ``(..., time)`` at its ``.fs`` to the same shape.

    Args:
        method: a name from ``dfbank.methods()``, or a checkpoint.
        learnable: give it trainable parameters. The output is the same until they change.
        settings: for a frozen method, arguments that replace the defaults of its class.

    >>> sum(p.numel() for p in load("filterbank", highpass_hz=0.5).parameters())
    0
    """
    if (path := _weights(method)) is None:
        return build(str(method), learnable, **settings).train(learnable)
    if settings:
        raise DfbankError(
            f"{method} is trained, so its settings are fixed: drop {', '.join(settings)}"
        )
    return restore(path, learnable).train(learnable)


def provenance(method: str | os.PathLike[str]) -> dict[str, Any] | None:
    """What a method's checkpoint says about its training, if anything."""
    if (path := _weights(method)) is None:
        return None
    with suppress(ValueError):
        return json.loads(read_tensors(path, KIND)[1].get("training", "{}")) or None
    return None


def _weights(method: str | os.PathLike[str]) -> Path | None:
    """A method's checkpoint; a frozen one has none."""
    source = check_method(method)
    if isinstance(source, Path):
        return source
    return None if METHODS[source].kind == "frozen" else shipped_weights(source)


def build(architecture: str, learnable: bool, **settings: Any) -> Denoiser:
    """A new module: a paper's layer at its settings, or a network with random weights."""
    if architecture not in ARCHITECTURES:
        raise DfbankError(
            f"unknown method {architecture!r}: choose from {', '.join(ARCHITECTURES)}"
        )
    cls = ARCHITECTURES[architecture]
    known = [name for name in inspect.signature(cls).parameters if name != "learnable"]
    if unknown := [name for name in settings if name not in known]:
        raise DfbankError(
            f"{architecture} has no setting {unknown[0]!r}: choose from {', '.join(known)}"
        )
    try:
        return cls(learnable=learnable, **settings)
    except TypeError as error:
        raise DfbankError(
            f"a setting of {architecture} has the wrong type: check {settings}"
        ) from error


def shipped_weights(name: str) -> Path:
    """The checkpoint of a learned method: inside an installed package, beside a checkout's."""
    package = Path(__file__).parents[1]
    for root in (package, package.parent):
        if (path := root / "checkpoints" / f"{name}.safetensors").is_file():
            return path
    raise DfbankError(f"the weights of {name} are missing: reinstall dfbank")
