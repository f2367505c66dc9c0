"""Write an enhancer or a wavelet layer as an ONNX graph: for whole signals, or for one hop."""

import copy
import logging
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import cast

import torch
from torch import Tensor, nn

from dfbank.beats.detector import BeatDetector
from dfbank.errors import DfbankError, import_extra
from dfbank.files import staged
from dfbank.nn.networks.enhancer import Enhancer
from dfbank.nn.networks.live_enhancer import LiveEnhancer
from dfbank.nn.networks.pilot import PilotDenoiser
from dfbank.nn.networks.settings import RESTORER
from dfbank.nn.papers.adaptive_wavelet_wiener import AdaptiveWaveletWiener
from dfbank.nn.papers.wavelet import WaveletThreshold
from dfbank.nn.papers.wavelet_wiener import WaveletWiener
from dfbank.nn.registry import load_denoiser
from dfbank.transforms.precision import Constant
from dfbank.transforms.swt import StationaryWavelet
from dfbank.version import __version__

OPSET = 18
OUTPUTS = ("clean", "beat_logit", "error", "doubt_logit", "run_logit")
TRACED_SHAPE = (3, 9001)


class _Graph(nn.Module):
    """An enhancer with its learned filters worked out, as ONNX cannot solve for them.

    The second stage is left out: its shapes depend on how many beats there are.
    """

    def __init__(self, model: PilotDenoiser) -> None:
        super().__init__()
        self.model = copy.deepcopy(model).cpu().float()
        filters = self.model.bank.filters(torch.empty(0)).detach()
        self.model.bank.filters = Constant(filters.numpy())  # type: ignore[assignment]
        if _has_second_stage(self.model):
            del cast(Enhancer, self.model).stages[RESTORER]

    def forward(self, ecg: Tensor) -> tuple[Tensor, ...]:
        return tuple(each for each in self.model.estimate(ecg)[: len(OUTPUTS)] if each is not None)


class _Number(nn.Module):
    def __init__(self, value: float) -> None:
        super().__init__()
        self.value = value

    def forward(self, _: Tensor) -> float:
        return self.value


def _layer_graph(model: nn.Module) -> nn.Module:
    """A wavelet layer with its filters and its cut-off worked out."""
    layer = copy.deepcopy(model).cpu().float()
    for part in list(layer.modules()):
        if isinstance(part, StationaryWavelet):
            part.filters = Constant(part.filters(torch.empty(0)).detach().numpy())  # type: ignore[assignment]
        if isinstance(part, WaveletWiener) and part.highpass_hz is not None:
            part.highpass_hz = _Number(float(part.highpass_hz.value.detach()))  # type: ignore[assignment]
    return nn.Sequential(layer)


class _StepGraph(nn.Module):
    """The live enhancer's step, with its state as one ``(batch, state_size)`` tensor."""

    def __init__(self, model: LiveEnhancer) -> None:
        super().__init__()
        self.model = copy.deepcopy(model).cpu().float()
        with torch.no_grad():
            self.shapes = [each.shape[1:] for each in self.model.step(torch.zeros(1, model.hop))[1]]
        self.sizes = [shape.numel() for shape in self.shapes]

    def forward(self, ecg: Tensor, state: Tensor) -> tuple[Tensor, ...]:
        parts = zip(state.split(self.sizes, 1), self.shapes, strict=True)
        hops, following = self.model.step(ecg, tuple(x.unflatten(1, shape) for x, shape in parts))
        clean, *heads = (each for each in hops.estimate if each is not None)
        return clean, torch.cat([each.flatten(1) for each in following], 1), *heads


def export_onnx(method: str | os.PathLike[str], path: Path, streaming: bool = False) -> list[str]:
    """Write a method to ``path`` as an ONNX graph, and return notes on it.

    It maps ``ecg``, finite float32 ``(batch, time)`` at 360 Hz in any unit, to ``clean`` of that
    shape. An enhancer adds ``beat_logit``, and an uncertainty head the rest of ``OUTPUTS``. With
    ``streaming``, the time is one hop, and it also maps ``state`` to ``next_state``.
    """
    model = cast(PilotDenoiser, load_denoiser(method))
    is_layer = isinstance(model, WaveletThreshold | WaveletWiener | AdaptiveWaveletWiener)
    if not (is_layer or model.has_beat_head):
        has_detector = any(isinstance(each, BeatDetector) for each in model.modules())
        reason = ", as this method's beat detector is a loop whose work depends on the samples"
        raise DfbankError(
            f"only the enhancers and the wavelet layers export{reason * has_detector}: choose one "
            "such as enhancer or wavelet-wiener"
        )
    if isinstance(model, LiveEnhancer) and not streaming:
        raise DfbankError("the live enhancer exports as a step with a state: add --streaming")
    if isinstance(model, LiveEnhancer):
        return _export_step(model, path)
    if streaming:
        raise DfbankError("only the live enhancer has a state: choose it, or drop --streaming")
    names = OUTPUTS if model.has_uncertainty else OUTPUTS[: 1 + model.has_beat_head]
    ecg = torch.linspace(-1, 1, TRACED_SHAPE[1]).repeat(TRACED_SHAPE[0], 1)
    _write(
        _layer_graph(model) if is_layer else _Graph(model),
        {"ecg": ecg},
        names,
        True,
        {"fs": model.fs},
        path,
    )
    lack = "it leaves out the second stage, so in noise it keeps a little less of small waves"
    return [lack] * _has_second_stage(model)


def _export_step(model: LiveEnhancer, path: Path) -> list[str]:
    graph = _StepGraph(model)
    sizes = {"ecg": model.hop, "state": sum(graph.sizes)}
    inputs = {name: torch.zeros(TRACED_SHAPE[0], size) for name, size in sizes.items()}
    facts = {"fs": model.fs, "hop": model.hop, "state_size": sizes["state"], "delay": model.delay}
    _write(graph, inputs, (OUTPUTS[0], "next_state", *OUTPUTS[1:]), False, facts, path)
    return [f"a step takes {model.hop} samples, and {4 * sizes['state']:,} bytes of state a lead"]


def _write(
    graph: nn.Module,
    inputs: dict[str, Tensor],
    outputs: Sequence[str],
    has_free_length: bool,
    facts: dict[str, float],
    path: Path,
) -> None:
    """All inputs and outputs are ``(batch, ...)``. ``facts`` become the file's metadata."""
    onnxscript = import_extra("onnxscript", "export")
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    free = dict.fromkeys(range(1 + has_free_length), torch.export.Dim.DYNAMIC)
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")
        program = torch.onnx.export(
            graph.eval(),
            tuple(inputs.values()),
            input_names=list(inputs),
            output_names=outputs,
            dynamic_shapes=(free,) * len(inputs),
            opset_version=OPSET,
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    written = program.model.graph
    for value in (*written.inputs, *written.outputs):
        like = inputs["state" if "state" in str(value.name) else "ecg"]
        value.shape = onnxscript.ir.Shape(["batch", "time" if has_free_length else like.shape[1]])
    for node in written.all_nodes():
        node.metadata_props.clear()  # stack traces, with this machine's paths
    program.model.metadata_props.update({name: f"{value:.9g}" for name, value in facts.items()})
    program.model.metadata_props.update(dfbank=__version__)
    with staged(path.parent) as scratch:
        program.save(scratch / path.name, external_data=False)


def _has_second_stage(model: PilotDenoiser) -> bool:
    return isinstance(model, Enhancer) and RESTORER in model.stages
