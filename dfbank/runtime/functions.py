"""Run a caller's plain function as a method."""

from collections.abc import Callable
from typing import Any, TypeGuard

import numpy as np
import torch
from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.runtime.gaps import bridge_gaps
from dfbank.runtime.sources import Source

Function = Callable[[np.ndarray, float], Any]


def is_function(method: object) -> TypeGuard[Function]:
    if isinstance(method, type) and issubclass(method, nn.Module):
        raise DfbankError(f"{method.__name__} is a class: give a model, as in {method.__name__}()")
    return callable(method) and not isinstance(method, nn.Module)


def apply_function(function: Function, source: Source) -> Tensor:
    """``function(x, fs)`` on a copy of the whole source, with its gaps bridged and put back."""
    given = source.read(slice(source.rows), 0, source.length).detach().reshape(source.shape)
    samples = bridge_gaps(given.cpu().to(torch.promote_types(given.dtype, torch.float32)))
    result = function(samples.numpy().copy(), source.fs)
    if np.shape(result) != source.shape:
        raise DfbankError(
            f"the function turned shape {source.shape} into {np.shape(result)}: it must return "
            "an array of its input's shape"
        )
    clean = result if isinstance(result, Tensor) else torch.from_numpy(np.array(result, float))
    return torch.add(clean.to(given), given, alpha=0)  # zero times what is not finite is NaN
