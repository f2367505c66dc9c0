"""Write an enhancer as an ONNX graph with a free batch and length."""

import copy
import logging
import os
import warnings
from pathlib import Path
from typing import cast

import torch
from torch import Tensor, nn

from dfbank.errors import DfbankError, import_extra
from dfbank.files import staged
from dfbank.nn.networks.enhancer import Enhancer
from dfbank.nn.networks.pilot import PilotDenoiser
from dfbank.nn.networks.settings import RESTORER
from dfbank.nn.registry import load_denoiser
from dfbank.transforms.precision import Constant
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


def export_onnx(method: str | os.PathLike[str], path: Path) -> list[str]:
    """Write an enhancer to ``path`` as an ONNX graph, and return notes on what it lacks.

    It maps ``ecg``, finite float32 ``(batch, time)`` at 360 Hz in any unit, to ``clean`` and
    ``beat_logit`` of the same shape; an uncertainty head gives the rest of ``OUTPUTS``.
    """
    model = cast(PilotDenoiser, load_denoiser(method))
    if not model.has_beat_head:
        raise DfbankError("only the enhancers export: choose enhancer or enhancer-small")
    onnxscript = import_extra("onnxscript", "export")
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    free = {0: torch.export.Dim.DYNAMIC, 1: torch.export.Dim.DYNAMIC}
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")
        program = torch.onnx.export(
            _Graph(model).eval(),
            (torch.linspace(-1, 1, TRACED_SHAPE[1]).repeat(TRACED_SHAPE[0], 1),),
            input_names=["ecg"],
            output_names=OUTPUTS if model.has_uncertainty else OUTPUTS[:2],
            dynamic_shapes=(free,),
            opset_version=OPSET,
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    graph = program.model.graph
    for value in (*graph.inputs, *graph.outputs):
        value.shape = onnxscript.ir.Shape(["batch", "time"])
    for node in graph.all_nodes():
        node.metadata_props.clear()  # stack traces, with this machine's paths
    program.model.metadata_props.update(dfbank=__version__, fs=f"{model.fs:g}")
    with staged(path.parent) as scratch:
        program.save(scratch / path.name, external_data=False)
    lack = "it leaves out the second stage, so in noise it keeps a little less of small waves"
    return [lack] * _has_second_stage(model)


def _has_second_stage(model: PilotDenoiser) -> bool:
    return isinstance(model, Enhancer) and RESTORER in model.stages
