"""``analyse``: beats, their classification and the noise alert, for any array at any rate."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.beats import classifier
from dfbank.beats.logistic import Logistic
from dfbank.quality.alert import THRESHOLD
from dfbank.quality.spans import is_broken, is_within, merge_spans, spans
from dfbank.runtime import engine
from dfbank.runtime.arrays import as_type_of, nest
from dfbank.runtime.collectors import second_starts
from dfbank.runtime.devices import Device, Precision
from dfbank.runtime.finding import finding
from dfbank.runtime.findings import Findings, findings
from dfbank.runtime.models import MethodLike, place_detector
from dfbank.runtime.sources import Signals, as_source


@dataclass(frozen=True)
class Analysis:
    """The beats and quality of one signal. Each is an array or a tensor, as the input was.

    Attributes:
        beats: sample indices of the R peaks.
        rr_s: time since the previous beat. It is NaN for the first, and across missing samples.
            With an enhancer, it is also NaN across a flat span, ``unsure`` or a ventricular run.
        low_band_share: share of each QRS's energy below 16.9 Hz; near 1 for a broad one.
        ventricular: probability that each beat is ventricular. With an enhancer that ``measure``
            can use, it is over 0.5 for the beats that ``measure`` labels V.
        quality: for each second, from 0 (noise) to 1 (clean).
        flagged: for ``noise``, ``flat``, ``clipped`` and ``missing``, the ``(spans, 2)`` first
            samples and ends of the affected spans. The last three set a second's quality to 0.
        unsure: the spans in which an enhancer does not trust its own result.
        ventricular_runs: the spans that look like ventricular tachycardia, flutter or
            fibrillation to an enhancer. With any other method, these two are None.
    """

    beats: Any
    rr_s: Any
    low_band_share: Any
    ventricular: Any
    quality: Any
    flagged: dict[str, Any]
    unsure: Any = None
    ventricular_runs: Any = None


def analyse(
    x: Signals,
    fs: float,
    method: MethodLike = "filterbank",
    *,
    device: Device = None,
    precision: Precision = "float32",
) -> Any:
    """Detect and classify beats and score the signal's quality, by Afonso's filter bank.

    With an enhancer as the ``method``, the beats and their classification are that model's. The
    default detector mistakes T waves for beats if they are much taller than the QRS, so use an
    enhancer on such a lead. Returns an ``Analysis``, or nested lists of them for several signals.
    """
    source = as_source(x, fs)
    model, target = place_detector(method, device, source.device)
    operation = finding(model, target, precision, extras=["alert"])
    hearts = findings(engine.run(operation, engine.cut(operation, source)))
    return nest([analysis(x, heart) for heart in hearts], source.shape[:-1])


def analysis(x: object, found: Findings, lead: int = 0) -> Analysis:
    """One lead's view of a heart's findings, as tensors if ``x`` is one and else as arrays."""
    assert found.quality is not None
    beats, faults = found.beats, dict(found.leads[lead].flagged)
    unsure, share = faults.pop("noise"), torch.from_numpy(found.values["low_band_share"][lead])
    rr_s = torch.tensor(found.rr_s, dtype=torch.float32)
    rr_s[1:][is_broken(beats, found.runs)] = torch.nan
    if "ventricular" in found.values:
        ventricular = torch.from_numpy(found.values["ventricular"]).float()
    else:
        ventricular = _papers_classifier(share, beats, found.fs, faults["missing"])
    starts, quality = second_starts(found.length, found.fs), found.quality[lead].clone()
    noise = F.pad(starts, (0, 1), value=found.length)[spans(quality < THRESHOLD)]
    quality[_touched(starts, torch.cat(list(faults.values())))] = 0
    return Analysis(
        beats=as_type_of(x, beats),
        rr_s=as_type_of(x, rr_s),
        low_band_share=as_type_of(x, share),
        ventricular=as_type_of(x, ventricular),
        quality=as_type_of(x, quality),
        flagged={name: as_type_of(x, each) for name, each in {"noise": noise, **faults}.items()},
        unsure=as_type_of(x, unsure) if found.has_flags else None,
        ventricular_runs=as_type_of(x, found.runs) if found.has_flags else None,
    )


def _papers_classifier(share: Tensor, beats: Tensor, fs: float, missing: Tensor) -> Tensor:
    rr_s = torch.where(is_broken(beats, missing), torch.nan, beats.diff() / fs)
    rr_s = F.pad(rr_s, (1, 0), value=torch.nan)[: len(beats)]
    return _logistic()(classifier.beat_features(share, rr_s))


@cache
def _logistic() -> Logistic:
    return Logistic("dfbank.beats", classifier.WEIGHTS_FILE)


def _touched(starts: Tensor, faults: Tensor) -> Tensor:
    """Which of the seconds that begin at ``starts`` hold a sample of the ``(spans, 2)``."""
    first, stop = faults.T.contiguous()
    seconds = [torch.searchsorted(starts, first, right=True) - 1, torch.searchsorted(starts, stop)]
    return is_within(torch.arange(len(starts)).to(starts), merge_spans(torch.stack(seconds, 1)))
