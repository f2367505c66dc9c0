"""Checkpoints: one safetensors file with the weights and what it takes to rebuild the model."""

import json
import os
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from dfbank.denoisers.base import Denoiser
from dfbank.denoisers.networks.enhancer import Enhancer
from dfbank.denoisers.networks.small_enhancer import SmallEnhancer
from dfbank.denoisers.networks.unet import UNet
from dfbank.denoisers.papers.adaptive_wavelet_wiener import AdaptiveWaveletWiener
from dfbank.denoisers.papers.cascade import Cascade
from dfbank.denoisers.papers.filterbank import FilterBankDenoiser
from dfbank.denoisers.papers.motion_wiener import MotionWiener
from dfbank.denoisers.papers.tf_wiener import TFWiener
from dfbank.denoisers.papers.wavelet import WaveletThreshold
from dfbank.denoisers.papers.wavelet_wiener import WaveletWiener
from dfbank.errors import DfbankError
from dfbank.files import staged
from dfbank.version import __version__

FORMAT_VERSION = 2
KIND = "model"
ARCHITECTURES: dict[str, type[Denoiser]] = {
    cls.architecture: cls
    for cls in (
        FilterBankDenoiser,
        WaveletThreshold,
        WaveletWiener,
        AdaptiveWaveletWiener,
        TFWiener,
        MotionWiener,
        Cascade,
        Enhancer,
        SmallEnhancer,
        UNet,
    )
}

Tensors = dict[str, Tensor]
Metadata = dict[str, str]


def save(
    model: Denoiser, path: str | os.PathLike[str], training: dict[str, Any] | None = None
) -> None:
    """Write a checkpoint that ``dfbank.load`` opens. ``training`` says how it was made."""
    tensors, metadata = pack(model)
    write_tensors(Path(path), KIND, tensors, metadata | {"training": json.dumps(training or {})})


def restore(path: Path, learnable: bool) -> Denoiser:
    """The model in a checkpoint."""
    return unpack(path, *read_tensors(path, KIND), learnable)


def pack(model: Denoiser) -> tuple[Tensors, Metadata]:
    metadata = {"architecture": model.architecture, "settings": json.dumps(model.settings)}
    return dict(model.state_dict()), metadata


def unpack(path: Path, tensors: Tensors, metadata: Metadata, learnable: bool) -> Denoiser:
    if metadata.get("architecture") not in ARCHITECTURES:
        raise DfbankError(f"{path} holds a kind of model that is unknown here: upgrade dfbank")
    cls = ARCHITECTURES[metadata["architecture"]]
    try:
        settings = json.loads(metadata["settings"])
        _check_size(settings, sum(tensor.numel() for tensor in tensors.values()))
        # Weights that are about to be replaced must not use up the caller's random numbers.
        with torch.random.fork_rng(devices=[]):
            model = cls(**settings)
            model.load_state_dict(tensors)
            if learnable and not tensors:  # a frozen layer: its settings are all there is
                model = cls(**settings | {"learnable": True})
    except (
        AttributeError,
        ArithmeticError,
        KeyError,
        TypeError,
        ValueError,
        RuntimeError,
    ) as error:
        raise DfbankError(
            f"the weights in {path} do not fit its settings: get a fresh copy"
        ) from error
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise DfbankError(f"{path} holds weights that are not finite: get a fresh copy")
    return model.requires_grad_(learnable)


def _check_size(settings: dict[str, Any], weights: int) -> None:
    """Refuse, before it is built, a network of which the file could not hold a matrix a stage."""
    width, core_width, depth = (
        int(settings.get(name, 0)) for name in ("width", "core_width", "depth")
    )
    if max(width * width, core_width * core_width * max(depth, 1), depth * 1024) > weights:
        raise ValueError("the settings ask for more weights than there are")


def write_tensors(path: Path, kind: str, tensors: Tensors, metadata: Metadata) -> None:
    stamp = {"dfbank": __version__, "kind": kind, "format_version": str(FORMAT_VERSION)}
    tensors = {name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()}
    with staged(path.parent) as scratch:
        (scratch / path.name).write_bytes(safetensors.torch.save(tensors, metadata | stamp))


def read_tensors(path: Path, kind: str) -> tuple[Tensors, Metadata]:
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
            return {name: file.get_tensor(name) for name in file.offset_keys()}, metadata
    except safetensors.SafetensorError as error:
        raise DfbankError(f"{path} is damaged or is not a safetensors file: {advice}") from error
