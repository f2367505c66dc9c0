"""``signal_average``: one composite beat, or a running one, from a record or from epochs."""

import inspect
import statistics
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dfbank.beats import composites
from dfbank.beats.marks import Beats, as_marks
from dfbank.beats.selection import Cutter, select_beats
from dfbank.catalogue import check_composite
from dfbank.errors import DfbankError
from dfbank.io.lazy import Lazy
from dfbank.nn.base import check_positive
from dfbank.nn.papers import tf_ensemble
from dfbank.nn.registry import build
from dfbank.rates import check_rate
from dfbank.runtime import engine, operations
from dfbank.runtime.arrays import as_tensor, as_type_of, nest
from dfbank.runtime.collectors import by_track
from dfbank.runtime.devices import Device
from dfbank.runtime.ensemble import Ensemble, source_cutter
from dfbank.runtime.finding import finding
from dfbank.runtime.heartbeats import BeatList
from dfbank.runtime.models import place_detector
from dfbank.runtime.sources import Signals, Source, as_source, tensor_source
from dfbank.transforms.precision import as_signal, is_transposed
from dfbank.transforms.sliding import sliding_mean

# No record this short has two whole beats to average, so rows up to this long are epochs.
LONGEST_EPOCH_S = 1.5
BEFORE_S = 0.25
AFTER_S = 0.45
SAMPLES_PER_CALL = 2**21


def signal_average(
    x: Signals,
    fs: float,
    method: str = "mean",
    *,
    epochs: bool | None = None,
    beats: Beats | None = None,
    last: int | None = None,
    before_s: float | None = None,
    after_s: float = AFTER_S,
    reject: bool = True,
    return_beats: bool = False,
    device: Device = None,
    joint: bool = False,
    **settings: Any,
) -> Any:
    """Combine beats into a composite with less noise, at the signal's own rate.

    Args:
        x: a record ``(..., time)``, or aligned epochs ``(..., beats, time)``.
        fs: the sampling rate.
        method: one of ``dfbank.catalogue.COMPOSITES``.
        epochs: whether ``x`` is epochs. By default, rows of 1.5 s or less are taken as epochs.
        beats: a record's R peaks. By default the filter-bank detector finds them.
        last: return a moving composite ``(composites, time)``, each over this many beats.
        before_s: time before the R peak. The default is 0.25 s for a record. In epochs, the R peak
            is found automatically by default.
        after_s: time after it, for a record.
        reject: align a record's beats, and leave out ectopic and noisy ones.
        return_beats: also return a record's R peaks that were used. Running composite k
            ends with beat ``k + last - 1`` of them.
        device: where to detect a record's beats. They are combined on the device of ``x``.
        joint: take a record as ``(..., leads, time)`` of one heart. All its leads then use the same
            beats at the same instants, so they keep their timing. Otherwise each is aligned alone.
        settings: the method's own, such as ``grouping="block"``.

    Returns:
        An array or a tensor, like ``x``. A record's beats have their PQ level subtracted.
        Results whose length differs between the signals are returned as nested lists.

    >>> signal_average([[1, 2, 3], [3, 2, 1], [9, 2, 2]], 360, "median").tolist()
    [3.0, 2.0, 2.0]
    """
    rate = check_rate(fs)
    combine = _combiner(method, rate, settings)
    _check_last(last)
    record: Tensor | Lazy = (
        x if isinstance(x, Lazy) else as_tensor(cast(ArrayLike, x), check_layout=False)
    )
    if epochs is None and isinstance(record, Tensor):
        is_short = record.ndim > 1 and record.shape[-1] <= LONGEST_EPOCH_S * rate
        epochs = is_short and beats is None and not joint and not is_transposed(record)
    if epochs:
        if beats is not None or return_beats:
            raise DfbankError("ready epochs have no beat positions: drop beats and return_beats")
        samples = as_signal(as_tensor(record[:], check_layout=False))
        return as_type_of(x, _combine(combine, samples, _fiducial(samples, rate, before_s), last))

    source, results, used = as_source(record, rate), [], []
    for ensemble in ensembles(source, beats, last, before_s, after_s, reject, device, joint):
        if last is None:
            at_peak = partial(combine, fiducial=ensemble.beats.new_tensor(ensemble.before))
            results.append(ensemble.composite(method, at_peak, settings))
        else:
            results.append(torch.cat(list(running_composites(ensemble, method, last, settings))))
        used.append(as_type_of(x, ensemble.beats))
    shape = source.shape[:-1]
    if last is None:
        composite = as_type_of(x, torch.stack(results).reshape(*shape, -1))
    else:
        composite = nest([as_type_of(x, result) for result in results], shape)
    if joint and shape:
        used, shape = used[:: shape[-1]], shape[:-1]
    return (composite, nest(used, shape)) if return_beats else composite


def ensembles(
    source: Source,
    beats: Beats | None,
    last: int | None,
    before_s: float | None,
    after_s: float,
    reject: bool,
    device: Device,
    joint: bool = False,
) -> Iterator[Ensemble]:
    """Each row's usable beats. The arguments are those of ``signal_average``."""
    before_s = BEFORE_S if before_s is None else before_s
    check_positive(before_s=before_s, after_s=after_s)
    _check_last(last)
    reach = round(before_s * source.fs), max(round(after_s * source.fs), 1)
    leads = source.shape[-2] if joint and len(source.shape) > 1 else 1
    if beats is None:
        operation = finding(*place_detector("filterbank", device, source.device))
        lists = by_track(engine.run(operation, engine.cut(operation, source)), BeatList)
        peaks = [row.to(source.device) for each in lists for row in each.beats()]
        peaks = [_likeliest(peaks[first : first + leads]) for first in range(0, len(peaks), leads)]
    else:
        shaped = torch.empty((), device=source.device).expand(source.rows // leads, source.length)
        peaks = [marks.nonzero()[:, 0] for marks in as_marks(beats, shaped)]
    for heart, found in enumerate(peaks):
        cuts = [source_cutter(source, heart * leads + lead) for lead in range(leads)]
        kept = select_beats(partial(_all_leads, cuts), source.fs, found, *reach, reject)
        if len(kept) < (last or 2):
            raise DfbankError(
                f"too few beats: {len(kept)} of the {len(found)} found are usable, and this needs "
                f"{last or 2}: give a longer record, or stop rejecting beats"
            )
        yield from (Ensemble(cut, source.fs, kept, *reach) for cut in cuts)


def _likeliest(leads: list[Tensor]) -> Tensor:
    """The beats of the lead whose count is nearest the median. The most regular one wins a tie."""
    usual = statistics.median(map(len, leads))

    def oddness(beats: Tensor) -> tuple[bool, float, float]:
        return len(beats) < 3, abs(len(beats) - usual), float(beats.diff(n=2).abs().sum())

    return min(leads, key=oddness)


def _all_leads(cuts: list[Cutter], beats: Tensor, before: int, after: int) -> Tensor:
    return torch.stack([cut(beats, before, after) for cut in cuts], 1)


def running_composites(
    ensemble: Ensemble, method: str, last: int, settings: dict[str, Any]
) -> Iterator[Tensor]:
    """The composite of each ``last`` beats in a row, as ``(composites, time)`` blocks."""
    combine = _combiner(method, ensemble.fs, settings)
    for block in ensemble.blocks(int(last) - 1):
        yield _combine(combine, block, ensemble.beats.new_tensor(ensemble.before), last)


def filterbank_composite(epochs: Tensor, fs: float, fiducial: Tensor, **settings: Any) -> Tensor:
    """The mean of the epochs, each through the ``filterbank`` layer with the given settings.

    Given the R peak, the layer is linear, so only the mean of the epochs needs filtering.
    """
    layer = build("filterbank", False, **settings).to(epochs.device)
    means = epochs.mean(-2)
    rows, peaks = means.reshape(-1, means.shape[-1]), fiducial.expand(means.shape[:-1]).flatten()
    enhanced = torch.empty_like(rows)
    for peak in peaks.unique().tolist():
        operation = operations.with_beat_at(layer, epochs.device, peak)
        segments = engine.cut(operation, tensor_source(rows[peaks == peak], fs))
        enhanced[peaks == peak] = torch.cat(
            [each.clean for each in engine.run(operation, segments)]
        )
    return enhanced.reshape(means.shape)


_FUNCTIONS: dict[str, Callable[..., Tensor]] = {
    "mean": composites.mean,
    "median": composites.median,
    "hybrid": composites.hybrid,
    "trimmed": composites.trimmed,
    "incremental": composites.incremental,
    "incremental-percentage": composites.incremental_percentage,
    "filterbank": filterbank_composite,
    "tf-wiener": tf_ensemble.improved,
    "tf-wiener-original": tf_ensemble.original,
    "tf-wiener-varying": tf_ensemble.varying,
    "tf-wiener-direct": tf_ensemble.direct,
    "tf-wiener-ideal": tf_ensemble.ideal,
}

Combiner = Callable[..., Tensor]


def _check_last(last: int | None) -> None:
    if last is not None and not (last >= 1 and last % 1 == 0):
        raise DfbankError(f"last must be a whole number of beats, 1 or more, not {last}")


def _combiner(method: str, fs: float, settings: dict[str, Any]) -> Combiner:
    """The method as a function of the epochs and their R peak, which not every method takes."""
    function = _FUNCTIONS[check_composite(method)]
    signature = inspect.signature(function)
    if "fs" in signature.parameters:
        function = partial(function, fs=fs)

    def combine(epochs: Tensor, fiducial: Tensor) -> Tensor:
        extra = {"fiducial": fiducial} if "fiducial" in signature.parameters else {}
        try:
            return function(epochs, **extra, **settings)
        except TypeError as error:
            own = [
                name for name in signature.parameters if name not in ("epochs", "fs", "fiducial")
            ]
            takes = f"takes {', '.join(own)}" if own else "takes no settings"
            raise DfbankError(f"the {method} composite {takes}: {error}") from error

    return combine


def _combine(combine: Combiner, epochs: Tensor, fiducial: Tensor, last: int | None) -> Tensor:
    if last is None:
        return combine(epochs, fiducial)
    if epochs.shape[-2] < last:
        raise DfbankError(f"too few beats: there are {epochs.shape[-2]}, and last is {last}")
    windows = epochs.unfold(-2, int(last), 1).transpose(-1, -2)
    most = max(1, SAMPLES_PER_CALL // windows[..., 0, :, :].numel())
    return torch.cat([combine(part, fiducial[..., None]) for part in windows.split(most, -3)], -2)


def _fiducial(epochs: Tensor, fs: float, before_s: float | None) -> Tensor:
    """Check the epochs, and give their R peak: at ``before_s``, or else the sharpest deflection."""
    if epochs.ndim < 2:
        raise DfbankError(f"epochs must be (..., beats, time), not {tuple(epochs.shape)}")
    if not epochs.isfinite().all():
        raise DfbankError("some epochs hold NaN or infinity: drop them, or cut all to one length")
    if before_s is None:
        mean = epochs.detach().mean(-2)
        sharp = sliding_mean(mean, round(0.008 * fs)) - sliding_mean(mean, round(0.06 * fs))
        return sharp.abs().argmax(-1)
    if not 0 <= before_s * fs <= epochs.shape[-1] - 1:
        raise DfbankError(f"before_s of {before_s} puts the R peak outside the epochs")
    return torch.tensor(round(before_s * fs), device=epochs.device)
