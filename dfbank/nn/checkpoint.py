"""Checkpoints: one safetensors file with the weights and what it takes to rebuild the model."""

import json
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor, nn

from dfbank.catalogue import USER_METHODS
from dfbank.errors import DfbankError
from dfbank.files import staged
from dfbank.nn.architectures import Description, UnknownModelError, construct, describe, uncompiled
from dfbank.nn.base import Denoiser
from dfbank.nn.containers import declared_rate
from dfbank.nn.networks.settings import migrated
from dfbank.rates import check_rate
from dfbank.version import __version__

FORMAT_VERSION = 3
KIND = "model"

Tensors = dict[str, Tensor]
Metadata = dict[str, str]

_MISFITS = (AttributeError, ArithmeticError, KeyError, TypeError, ValueError, RuntimeError)


def save(
    model: nn.Module, path: str | os.PathLike[str], training: dict[str, Any] | None = None
) -> None:
    """Write a checkpoint that ``dfbank.load`` opens. ``training`` says how it was made.

    ``model`` is one of dfbank's, one whose class has ``@register_model``, or an ``nn.Sequential``
    of those, and may be compiled. What would not load again is refused, and nothing is written.
    """
    tensors, metadata = pack(model)
    write_tensors(Path(path), KIND, tensors, metadata | {"training": json.dumps(training or {})})


def restore(path: Path, learnable: bool) -> nn.Module:
    """The model in a checkpoint."""
    return unpack(path, *read_tensors(path, KIND), learnable)


def weights_of(model: nn.Module) -> Tensors:
    """Its state, by the names that it would have if no part of it were compiled."""
    return {name.replace("_orig_mod.", ""): value for name, value in model.state_dict().items()}


def load_weights(model: nn.Module, tensors: Tensors, path: Path) -> None:
    """The inverse of ``weights_of``, for tensors that were read from ``path``."""
    names = dict(zip(weights_of(model), model.state_dict(), strict=True))
    try:
        model.load_state_dict({names.get(name, name): x for name, x in tensors.items()})
    except RuntimeError as error:
        raise DfbankError(f"{path} holds another model's weights: give the same model") from error


def pack(model: nn.Module) -> tuple[Tensors, Metadata]:
    description = describe(model)
    tensors = weights_of(model)
    try:
        _rebuilt(description, tensors)
    except DfbankError:
        raise
    except _MISFITS as error:
        raise DfbankError(
            f"{type(model).__name__} cannot be saved, as its constructor does not build it as it "
            f"now is ({' '.join(str(error).split())[:200]}): make every part in the constructor"
        ) from error
    return tensors, _metadata(model, description)


def _metadata(model: nn.Module, description: Description) -> Metadata:
    metadata = description | {"settings": json.dumps(description["settings"])}
    if not isinstance(uncompiled(model), Denoiser) and (fs := declared_rate(model)):
        metadata["fs"] = str(float(fs))
    return metadata


def unpack(path: Path, tensors: Tensors, metadata: Metadata, learnable: bool) -> nn.Module:
    try:
        name, settings = metadata["architecture"], json.loads(metadata["settings"])
        if int(metadata["format_version"]) < 3:
            settings = migrated(name, settings)
        description = {"architecture": name, "settings": settings}
        for each in _parts(description):
            _check_size(each, sum(tensor.numel() for tensor in tensors.values()))
        model = _rebuilt(description, tensors)
        if learnable and not tensors:  # frozen layers: their settings are all there is
            for each in _parts(description):
                each["settings"] |= {"learnable": True} if "learnable" in each["settings"] else {}
            model = construct(description)
        if "fs" in metadata and declared_rate(model) is None:
            vars(model)["fs"] = check_rate(float(metadata["fs"]))
    except UnknownModelError as error:
        raise DfbankError(f"{path}: {error}") from None
    except _MISFITS as error:
        is_own = metadata.get("architecture") in USER_METHODS
        advice = "has its class changed since?" if is_own else "get a fresh copy"
        raise DfbankError(f"the weights in {path} do not fit its settings: {advice}") from error
    if not all(weight.isfinite().all() for weight in model.parameters()):
        raise DfbankError(f"{path} holds weights that are not finite: get a fresh copy")
    return model.requires_grad_(learnable)


def _rebuilt(description: Description, tensors: Tensors) -> nn.Module:
    # Weights that are about to be replaced must not use up the caller's random numbers.
    with torch.random.fork_rng(devices=[]):
        model: nn.Module = construct(description)
    model.load_state_dict(tensors)
    return model


def _parts(value: Any) -> Iterator[Description]:
    """A description, and all those inside it."""
    if isinstance(value, dict) and value.keys() == {"architecture", "settings"}:
        yield value
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _parts(each)


def _check_size(description: Description, weights: int) -> None:
    """Reject settings of dfbank's networks that need more parameters than the file holds."""
    if description["architecture"] not in ("enhancer", "enhancer-small", "enhancer-live", "unet"):
        return
    width, core_width, depth = (
        int(description["settings"].get(name, 0)) for name in ("width", "core_width", "depth")
    )
    if max(width * width, core_width * core_width * max(depth, 1), depth * 1024) > weights:
        raise ValueError("the settings ask for more weights than there are")


def write_tensors(path: Path, kind: str, tensors: Tensors, metadata: Metadata) -> None:
    stamp = {"dfbank": __version__, "kind": kind, "format_version": str(FORMAT_VERSION)}
    # Copies, as safetensors takes no tied weights.
    tensors = {name: x.detach().cpu().contiguous().clone() for name, x in tensors.items()}
    with staged(path.parent) as scratch:
        (scratch / path.name).write_bytes(safetensors.torch.save(tensors, metadata | stamp))


def lightning_record(model: nn.Module) -> Metadata:
    """What a Lightning checkpoint needs for ``read_tensors``; nothing if it cannot be rebuilt."""
    try:
        return _metadata(model, describe(model)) | {"format_version": str(FORMAT_VERSION)}
    except DfbankError:
        return {}


def _from_lightning(path: Path) -> tuple[Tensors, Metadata]:
    """The model within a ``DenoisingTask``'s checkpoint. Only tensors and plain data are read."""
    try:
        stored = torch.load(path, "cpu", weights_only=True)
    except Exception as error:  # a damaged file is reported through any type of exception
        raise DfbankError(
            f"{path} is damaged, or holds objects that only unpickling could load: if you trust "
            "it, open it with Lightning, and write its model with dfbank.save"
        ) from error
    try:
        metadata, state = stored["dfbank"]["model"], stored["state_dict"]
        version = int(metadata["format_version"])
    except (LookupError, TypeError, ValueError):
        raise DfbankError(
            f"{path} is not a checkpoint of a DenoisingTask whose model was registered: open it "
            "with DenoisingTask.load_from_checkpoint(path, model=...)"
        ) from None
    if version > FORMAT_VERSION:
        raise DfbankError(f"{path} has the newer format {version}: upgrade dfbank")
    names = {name: name.replace("_orig_mod.", "") for name in state if name.startswith("model.")}
    return {own.removeprefix("model."): state[name] for name, own in names.items()}, metadata


def _is_lightning(path: Path, kind: str) -> bool:
    return kind == KIND and path.suffix == ".ckpt" and zipfile.is_zipfile(path)


def read_tensors(path: Path, kind: str) -> tuple[Tensors, Metadata]:
    if _is_lightning(path, kind):
        return _from_lightning(path)
    with _opened(path, kind) as file:
        return {name: file.get_tensor(name) for name in file.offset_keys()}, file.metadata()


def read_metadata(path: Path, kind: str) -> Metadata:
    if _is_lightning(path, kind):
        return _from_lightning(path)[1]
    with _opened(path, kind) as file:
        return dict(file.metadata())


@contextmanager
def _opened(path: Path, kind: str) -> Iterator[Any]:
    if not path.is_file():
        raise DfbankError(f"there is no checkpoint {path}: check the path")
    advice = "use the model.safetensors that `dfbank train` writes"
    try:
        with safetensors.safe_open(path, "pt") as file:
            metadata = file.metadata() or {}
            version = metadata.get("format_version", "")
            if "dfbank" not in metadata or metadata.get("kind") != kind or not version.isdecimal():
                raise DfbankError(f"{path} is not a dfbank {kind}: {advice}")
            if int(version) > FORMAT_VERSION:
                raise DfbankError(f"{path} has the newer format {version}: upgrade dfbank")
            yield file
    except safetensors.SafetensorError as error:
        raise DfbankError(f"{path} is damaged or is not a safetensors file: {advice}") from error
