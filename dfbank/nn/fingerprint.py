"""A digest of a model, to tell whether it is the one that was trained or scored before."""

import hashlib
import types
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from torch import Tensor, nn

from dfbank.nn.base import Denoiser

# What every module has, and what says nothing about the function that it computes.
_BOOKKEEPING = {*vars(nn.Module()), "_origin"}
_LIBRARIES = ("torch", "dfbank", "lightning", "numpy", "builtins")
_DEEPEST = 5


def fingerprint(model: nn.Module) -> bytes:
    """Covers its classes, settings and weights, and the attributes and code of a user's modules.

    >>> fingerprint(nn.LeakyReLU(0.1)) == fingerprint(nn.LeakyReLU(0.2))
    False
    """
    parts = [
        (
            _described({k: x for k, x in vars(part).items() if k not in _BOOKKEEPING}),
            [_described(dict(vars(cls))) for cls in type(part).__mro__ if _is_users(cls)],
        )
        for part in model.modules()
        if _is_users(type(part))
    ]
    return hashlib.sha256(outline(model) + repr(parts).encode()).digest()


def outline(model: nn.Module) -> bytes:
    """Covers only its classes, what they print of themselves, and its weights."""
    parts = [
        (type(part).__name__, part.extra_repr(), part.settings if isinstance(part, Denoiser) else 0)
        for part in model.modules()
    ]
    digest = hashlib.sha256(repr(parts).encode())
    for name, values in model.state_dict().items():
        digest.update(name.encode() + values.detach().cpu().double().numpy().tobytes())
    return digest.digest()


def _is_users(thing: Any) -> bool:
    return str(getattr(thing, "__module__", "")).partition(".")[0] not in _LIBRARIES


def _described(value: Any, depth: int = 0) -> Any:
    """Plain data that is equal for equal values, also in another process."""
    deeper = partial(_described, depth=depth + 1)
    if isinstance(value, str | bytes | int | float | complex | np.generic | None):
        return value
    if isinstance(value, Tensor | np.ndarray):
        array = value.detach().cpu().double().numpy() if isinstance(value, Tensor) else value
        return array.shape, hashlib.sha256(array.tobytes()).hexdigest()
    if depth > _DEEPEST or isinstance(value, nn.Module | types.ModuleType):
        return type(value).__name__
    if isinstance(value, Mapping):
        # Python and torch keep notes of their own in names with two underscores.
        kept = {k: x for k, x in value.items() if not str(k).startswith("__") or callable(x)}
        return sorted((str(key), repr(deeper(each))) for key, each in kept.items())
    if isinstance(value, list | tuple | range):
        return [deeper(each) for each in value]
    if isinstance(value, set | frozenset):
        return sorted(repr(deeper(each)) for each in value)
    if isinstance(value, partial):
        return deeper((value.func, value.args, value.keywords))
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_names, _described(value.co_consts, depth)
    if isinstance(value, types.FunctionType) and _is_users(value):
        return _described(value.__code__, depth), deeper(_constants_of(value))
    if callable(value):
        return getattr(value, "__qualname__", type(value).__name__)
    return type(value).__name__, deeper(getattr(value, "__dict__", None) if _is_users(value) else 0)


def _constants_of(function: types.FunctionType) -> list[Any]:
    """Its defaults, and the numbers, texts and functions that it takes from around it."""
    named = [function.__globals__.get(name) for name in function.__code__.co_names]
    named += [cell.cell_contents for cell in function.__closure__ or ()]
    constant = str | int | float | tuple | types.FunctionType
    return [function.__defaults__, *(each for each in named if isinstance(each, constant))]
