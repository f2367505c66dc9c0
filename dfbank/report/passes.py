"""Run the method on show and the measuring model over a recording's leads, of any length."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from dfbank.api.analyse import analyse
from dfbank.api.measure import Measurements, measurements
from dfbank.batch.choice import Choice
from dfbank.batch.recordings import checked_range, denoise_recordings
from dfbank.io.lazy import Samples, Spool
from dfbank.nn.base import Denoiser
from dfbank.nn.networks.measuring import MeasuringEnhancer
from dfbank.runtime import engine
from dfbank.runtime.finding import Extra, finding
from dfbank.runtime.findings import findings
from dfbank.runtime.flags import QualityFlags, expected_error
from dfbank.runtime.sources import Source, as_source, stacked


class Models(NamedTuple):
    """The method on show, the model that measures, and where and how they compute.

    If the second is the first with heads, a single pass gives both.
    """

    denoiser: Denoiser
    measurer: MeasuringEnhancer
    device: torch.device
    precision: str = "float32"


class Lead(NamedTuple):
    """What is known of one lead.

    Attributes:
        error: the expected one, if the method can say.
        flagged: by reason, the spans that the method does not trust; or if it cannot say, those
            that the noise alert flags.
        found: its heart's measurements, with the trend of this lead alone.
    """

    after: Samples
    error: Samples | None
    flagged: dict[str, np.ndarray]
    found: Measurements


def run_models(
    choice: Choice,
    models: Models,
    window_s: float,
    folder: Path | None = None,
    advance: Callable[[int], object] = int,
) -> dict[int, Lead]:
    """Each chosen channel by its index. ``advance`` is told of each sample twice."""
    denoiser, measurer, device, precision = models
    is_one, channels = denoiser is measurer.enhancer, choice.recording.channels
    shown: dict[int, tuple[Samples, Samples | None, dict[str, np.ndarray]]] = {}

    def source_of(group: Sequence[int]) -> Source:
        return stacked([as_source(channels[index].data, channels[index].fs) for index in group])

    if not denoiser.has_uncertainty:
        ((clean, _),) = denoise_recordings([choice], denoiser, device, folder, advance, precision)
        for index in choice.leads:
            flagged = analyse(channels[index].data, channels[index].fs, device=device).flagged
            shown[index] = clean.channels[index].data, None, flagged
    for group in choice.groups(denoiser) if denoiser.has_uncertainty and not is_one else ():
        operation = finding(denoiser, device, precision, len(group) > 1, ("clean", "error"))
        kept = _Kept(source_of(group), operation, folder, advance)
        flags = [lead for heart in findings(kept.results()) for lead in heart.leads]
        shown |= zip(group, kept.leads(flags), strict=True)

    leads: dict[int, Lead] = {}
    extras: list[Extra] = ["waves", "clean"] if is_one else ["waves"]
    for group in choice.groups(measurer.enhancer):
        operation = finding(measurer, device, precision, True, extras)
        kept = _Kept(source_of(group), operation, folder, lambda n: advance(n * (1 + is_one)))
        (heart,) = findings(kept.results())
        found = measurements(heart, group, window_s)
        shown |= zip(group, kept.leads(heart.leads), strict=True) if is_one else ()
        for index in group:
            trend = found.trend[found.trend["lead"] == index].reset_index(drop=True)
            leads[index] = Lead(*shown[index], Measurements(**vars(found) | {"trend": trend}))
    return leads


class _Kept:
    """Runs an operation, and keeps any clean signals that it gives with their expected errors."""

    def __init__(
        self,
        source: Source,
        operation: engine.Operation,
        folder: Path | None,
        advance: Callable[[int], object],
    ) -> None:
        self.source, self._operation, self._advance = source, operation, advance
        self._spools = [[Spool(np.float32, folder) for _ in range(2)] for _ in range(source.rows)]

    def results(self) -> Iterator[engine.Result]:
        for result in engine.run(self._operation, engine.cut(self._operation, self.source)):
            checked_range(result.given.numpy())
            if "clean" in result.outputs:
                rows = zip(result.clean.numpy(), expected_error(result).numpy(), strict=True)
                for spools, values in zip(self._spools[result.track.rows], rows, strict=True):
                    for spool, each in zip(spools, values, strict=True):
                        spool.append(each)
            self._advance(result.given.numel())
            yield result

    def leads(
        self, flags: Sequence[QualityFlags]
    ) -> Iterator[tuple[Samples, Samples, dict[str, np.ndarray]]]:
        for (clean, error), own in zip(self._spools, flags, strict=True):
            yield clean, error, {why: spans.numpy() for why, spans in own.flagged.items()}
