"""A judging model's verdicts: computed for each chunk, and gathered into spans."""

from typing import NamedTuple

import torch
from torch import Tensor

from dfbank.denoisers.networks.caution import Caution
from dfbank.denoisers.networks.pilot import Estimate
from dfbank.quality.faults import Faults
from dfbank.quality.spans import SpanList, merge_spans, without
from dfbank.quality.trust import CALIBRATION, judge
from dfbank.runtime.collectors import BeatList
from dfbank.runtime.engine import Outputs, Result

FLAGS = ("unsure", "handed_through", "ventricular_run")


@torch.no_grad()
def verdicts(estimate: Estimate, caution: Caution, **numbers: float) -> Outputs:
    """The head's ``error`` and the ``FLAGS``. ``numbers`` replace those of the calibration."""
    clean, beat, error, doubt, run, draft = (
        each if each is None else each.detach().flatten(0, -2) for each in estimate
    )
    assert clean is not None
    assert beat is not None
    assert error is not None
    assert doubt is not None
    assert run is not None
    heart, share = clean if draft is None else draft, caution.share(doubt, run)
    calibration = CALIBRATION.for_model(caution.decisive_run)._replace(**numbers)
    flags = judge(heart, beat, error, doubt, run, share, calibration)
    return {name: x.reshape(estimate.clean.shape) for name, x in (flags | {"error": error}).items()}


def expected_error(result: Result) -> Tensor:
    """The calibrated error of ``result.clean``, in its unit and with NaN in its gaps."""
    error = CALIBRATION.error_scale * result.held("error")
    if scaling := result.track.scaling:
        error = scaling.undo(error, False)
    return torch.add(error, result.given, alpha=0).to(result.given.dtype)


class Verdicts(NamedTuple):
    """What to make of one signal, as ``(spans, 2)`` first samples and ends.

    Attributes:
        flagged: what is not to be trusted: ``noise``, where the model is unsure, and ``flat``,
            ``clipped`` and ``missing``.
        handed_through: the part of ``noise`` in which the output is just the high-passed input.
    """

    flagged: dict[str, Tensor]
    handed_through: Tensor
    ventricular_runs: Tensor

    @property
    def untrusted(self) -> Tensor:
        return merge_spans(torch.cat(list(self.flagged.values())))


class VerdictList:
    """Collects one row's ``Verdicts``. Of a model that does not judge, it finds only the faults."""

    def __init__(self, fs: float) -> None:
        self.is_judged = False
        self._faults, self._missing = Faults(fs), SpanList()
        self._flags = {name: SpanList() for name in FLAGS}

    def add(self, result: Result) -> None:
        self.is_judged = FLAGS[0] in result.outputs
        self._faults.add(result.given)
        self._missing.add(~result.given.isfinite(), result.chunk.first)
        for name, found in self._flags.items() if self.is_judged else ():
            found.add(result.held(name), result.chunk.first)

    def verdicts(self) -> Verdicts:
        flat, missing = self._faults.flat(), self._missing.spans()
        unsure, through, runs = (
            without(found.spans(), torch.cat([flat, missing])) if self.is_judged else flat[:0]
            for found in self._flags.values()
        )
        faults = {"flat": flat, "clipped": self._faults.clipped(), "missing": missing}
        return Verdicts({"noise": unsure, **faults}, through, runs)


class Findings:
    """Collects one row's verdicts, and its beats if the operation marks them."""

    def __init__(self, fs: float) -> None:
        self.beats, self.verdicts = BeatList(), VerdictList(fs)

    def add(self, result: Result) -> None:
        self.verdicts.add(result)
        if "marks" in result.outputs:
            self.beats.add(result)
