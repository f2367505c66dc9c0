"""Bring a caller's time axis to the end, and give results back in the caller's layout."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from torch import Tensor

from dfbank.errors import DfbankError
from dfbank.io.lazy import Lazy
from dfbank.rates import check_rate
from dfbank.runtime.arrays import as_tensor, as_type_of
from dfbank.runtime.sources import Signals, Source, as_source, tensor_source
from dfbank.transforms.precision import MOST_LEADS


def with_time_last(
    x: Signals, fs: float, axis: int | None
) -> tuple[Source, Callable[[Tensor], Any]]:
    """The source of ``x``, and what turns a result for it into the kind and layout of ``x``.

    By default time is the last axis, or the index of a DataFrame that is taller than 16 rows and
    has at most 16 columns.
    """
    pandas = sys.modules.get("pandas")  # whoever holds such an object has imported it
    if pandas and isinstance(x, pandas.Series | pandas.DataFrame):
        return _from_pandas(x, fs, axis)
    if axis is None or isinstance(x, Lazy):
        return as_source(x, fs), lambda result: as_type_of(x, result)
    samples = as_tensor(x, check_layout=False)  # type: ignore[arg-type]
    if not isinstance(axis, int | np.integer) or not -samples.ndim <= axis < samples.ndim:
        raise DfbankError(f"samples of shape {tuple(samples.shape)} have no axis {axis!r}")
    source = tensor_source(samples.movedim(int(axis), -1), check_rate(fs))
    return source, lambda result: as_type_of(x, result.movedim(-1, int(axis)))


def _from_pandas(x: Any, fs: float, axis: int | None) -> tuple[Source, Callable[[Tensor], Any]]:
    kinds = x.dtypes.items() if x.ndim == 2 else [(x.name, x.dtype)]
    for name, dtype in kinds:
        if dtype.kind not in "fiu":
            raise DfbankError(f"the column {name!r} holds {dtype}: select the ECG columns only")
    samples = x.to_numpy()
    if samples.dtype == object:  # nullable columns
        samples = x.to_numpy(float, na_value=np.nan)
    if axis is None:
        axis = 0 if x.ndim == 2 and x.shape[1] <= MOST_LEADS < x.shape[0] else -1
    source, restore = with_time_last(samples, fs, axis)
    labels = {"columns": x.columns} if x.ndim == 2 else {"name": x.name}
    return source, lambda result: type(x)(restore(result), index=x.index, **labels)
