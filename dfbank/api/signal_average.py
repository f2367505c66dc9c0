"""``signal_average``: one composite beat, or a running one, from a record or from epochs."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dfbank.api.detect_beats import detect_beats
from dfbank.beats import composites
from dfbank.beats.marks import Beats, as_marks
from dfbank.beats.selection import select_epochs
from dfbank.catalogue import check_composite
from dfbank.denoisers.base import check_positive
from dfbank.denoisers.papers import tf_ensemble
from dfbank.denoisers.registry import build
from dfbank.errors import DfbankError
from dfbank.rates import FS, check_rate
from dfbank.runtime.arrays import as_tensor, as_type_of, is_transposed, nest
from dfbank.transforms.precision import as_signal
from dfbank.transforms.resample import rate_ratio, resample
from dfbank.transforms.sliding import sliding_mean

# No record this short has two whole beats to average, so rows up to this long are epochs.
LONGEST_EPOCH_S = 1.5
BEFORE_S = 0.25
AFTER_S = 0.45
SAMPLES_PER_CALL = 2**21


def signal_average(
    x: ArrayLike | Tensor,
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
    **settings: Any,
) -> Any:
    """Combine beats into a composite with less noise, at the signal's own rate.

    Args:
        x: a record ``(..., time)``, or aligned epochs ``(..., beats, time)``.
        fs: the sampling rate.
        method: one of ``dfbank.catalogue.COMPOSITES``.
        epochs: whether ``x`` is epochs. By default, it is if it has rows of 1.5 s or less.
        beats: a record's R peaks, if the filter-bank detector is not to find them.
        last: give a running composite ``(composites, time)``, each of the last so many beats.
        before_s: time before the R peak. The default is 0.25 s for a record; in epochs, the
            peak is looked for.
        after_s: time after it, for a record.
        reject: align a record's beats, and leave out ectopic and noisy ones.
        return_beats: also return a record's R peaks that were used. Running composite k
            ends with beat ``k + last - 1`` of them.
        settings: the method's own, such as ``grouping="block"``.

    Returns:
        An array or a tensor, like ``x``. A record's beats are measured from their PQ level.
        What differs in length between its signals comes as nested lists.

    >>> signal_average([[1, 2, 3], [3, 2, 1], [9, 2, 2]], 360, "median").tolist()
    [3.0, 2.0, 2.0]
    """
    rate, samples = check_rate(fs), as_signal(as_tensor(x, check_layout=False))
    combine = _combiner(method, rate, settings)
    if last is not None and not (last >= 1 and last % 1 == 0):
        raise DfbankError(f"last must be a whole number of beats, 1 or more, not {last}")
    if epochs is None:
        is_short = samples.ndim > 1 and samples.shape[-1] <= LONGEST_EPOCH_S * rate
        epochs = is_short and beats is None and not is_transposed(samples)
    if epochs:
        if beats is not None or return_beats:
            raise DfbankError("ready epochs have no beat positions: drop beats and return_beats")
        return as_type_of(x, _combine(combine, samples, _fiducial(samples, rate, before_s), last))

    before_s = BEFORE_S if before_s is None else before_s
    check_positive(before_s=before_s, after_s=after_s)
    before, after = round(before_s * rate), max(round(after_s * rate), 1)
    rows = as_tensor(samples).reshape(-1, samples.shape[-1])
    if beats is None:
        peaks = detect_beats(rows, rate, "filterbank")
    else:
        peaks = [marks.nonzero()[:, 0] for marks in as_marks(beats, rows)]
    results, used = [], []
    for row, found in zip(rows, peaks, strict=True):
        cut, kept = select_epochs(row, rate, found, before, after, reject)
        if len(kept) < (last or 2):
            raise DfbankError(
                f"too few beats: {len(kept)} of the {len(found)} found are usable, and this needs "
                f"{last or 2}: give a longer record, or stop rejecting beats"
            )
        results.append(_combine(combine, cut, kept.new_tensor(before), last))
        used.append(as_type_of(x, kept))
    if last is None:
        composite = as_type_of(x, torch.stack(results).reshape(*samples.shape[:-1], -1))
    else:
        composite = nest([as_type_of(x, result) for result in results], samples.shape[:-1])
    return (composite, nest(used, samples.shape[:-1])) if return_beats else composite


def filterbank_composite(epochs: Tensor, fs: float, fiducial: Tensor, **settings: Any) -> Tensor:
    """The mean of the epochs, each through the ``filterbank`` layer with the given settings."""
    layer, ratio = build("filterbank", False, **settings).to(epochs.device), rate_ratio(fs, FS)
    signals = resample(epochs, ratio)
    peak = (fiducial * float(ratio)).round().clamp(max=signals.shape[-1] - 1)
    marks = torch.arange(signals.shape[-1], device=epochs.device) == peak[..., None, None]
    enhanced = layer(signals, marks.expand_as(signals)).mean(-2)
    return resample(enhanced, 1 / ratio)[..., : epochs.shape[-1]]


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

Combiner = Callable[[Tensor, Tensor], Tensor]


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
    """Check ready epochs, and give their R peak: as stated, or their mean's sharpest deflection."""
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
