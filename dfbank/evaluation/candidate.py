"""Any method, as the functions of arrays that the protocols call."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, cast

import numpy as np
import torch
from torch import nn

from dfbank.api.denoise import denoise
from dfbank.api.detect_beats import detect_beats
from dfbank.api.enhance import enhance
from dfbank.api.measure import measure
from dfbank.api.stream import Stream
from dfbank.catalogue import NEUROKIT, check_method
from dfbank.errors import DfbankError, explain, import_extra
from dfbank.nn.adapter import leads_needed
from dfbank.nn.base import Denoiser
from dfbank.rates import FS
from dfbank.runtime.devices import Device
from dfbank.runtime.functions import Function, is_function
from dfbank.runtime.models import MethodLike, check_uncertainty, place, place_measurer


class MethodError(DfbankError):
    """A method failed, and not the protocol or its data."""


class Candidate:
    """A name, a checkpoint, a module or a function ``(x, fs)``.

    Attributes:
        samples, seconds: how much it has denoised so far, and how long that took.
    """

    def __init__(self, method: MethodLike | Function, device: Device = None) -> None:
        self.method: Any = _neurokit if method == NEUROKIT else method
        self.device, self.samples, self.seconds = device, 0, 0.0
        if isinstance(self.method, str | os.PathLike):
            check_method(self.method)
        elif not isinstance(method, nn.Module) and not is_function(self.method):
            raise DfbankError(
                f"a method is a name, a checkpoint, a module or a function, not {method!r:.60}"
            )

    @cached_property
    def model(self) -> Denoiser | None:
        """A function has none."""
        if is_function(self.method):
            return None
        with _blamed():
            return place(self.method, self.device, torch.device("cpu"))[0]

    @property
    def parameters(self) -> int | None:
        return None if self.model is None else sum(p.numel() for p in self.model.parameters())

    @property
    def is_joint(self) -> bool:
        return self.model is not None and self.model.is_joint

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.clean(x, FS)

    def clean(self, x: np.ndarray, fs: float, joint: bool = False) -> np.ndarray:
        method, started = self.method if self.model is None else self.model, time.perf_counter()
        with _blamed():
            result = (
                _neurokit(x, fs) if method is _neurokit else denoise(x, fs, method, joint=joint)
            )
        self.samples += x.size
        self.seconds += time.perf_counter() - started
        if not np.isfinite(result[np.isfinite(x)]).all():
            raise MethodError("it gave values that are not finite")
        return result

    def clean_leads(self, x: np.ndarray, fs: float) -> np.ndarray:
        """``(people, leads, time)``, jointly if it can.

        A model of a fixed number of leads gets them so many at a time, or if they do not divide
        by that, gives NaN.
        """
        if (count := leads_needed(self.model)) > 1:
            if x.shape[-2] % count:
                return np.full(x.shape, np.nan)
            return self.clean(x.reshape(-1, count, x.shape[-1]), fs, True).reshape(x.shape)
        return self.clean(x, fs, self.is_joint)

    def streamed(self, x: np.ndarray, fs: float) -> tuple[np.ndarray, float]:
        """Its stream's output and delay; or if it cannot stream, ``clean`` and NaN."""
        if self.model is None or not self.model.can_stream:
            return self.clean(x, fs), np.nan
        with _blamed():
            stream = Stream(fs, self.model)
            parts = [stream.push(half) for half in np.array_split(x, 2, -1)]
            return np.concatenate([*parts, stream.flush()], -1), stream.latency_s

    def enhancing(self) -> Callable[[np.ndarray, float], Any]:
        """``dfbank.enhance`` by this model, which must estimate its own error."""

        def call(x: np.ndarray, fs: float) -> Any:
            with _blamed():
                check_uncertainty(self.model)
                return enhance(x, fs, cast(nn.Module, self.model))

        return call

    def measure(self, hearts: np.ndarray, fs: float) -> list[Any]:
        """``dfbank.measure`` for ``(hearts, leads, time)``."""
        with _blamed():
            return measure(hearts, fs, self._measurer)

    @cached_property
    def _measurer(self) -> nn.Module:
        return place_measurer(self.model or nn.Identity(), self.device, torch.device("cpu"))[0]

    def beats(self, x: np.ndarray) -> np.ndarray:
        """By its own beat head, or else by the filter-bank detector on its output."""
        if self.model is None or not self.model.has_beat_head:
            return detect_beats(self(x), FS, "filterbank")
        with _blamed():
            return detect_beats(x, FS, self.model)

    def joint_beats(self, leads: np.ndarray) -> np.ndarray:
        with _blamed():
            return detect_beats(leads, FS, cast(nn.Module, self.model), joint=True)


@contextmanager
def _blamed() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a user's method may raise anything
        raise MethodError(explain(error)) from error


def _neurokit(x: np.ndarray, fs: float) -> np.ndarray:
    """NeuroKit2's default ``ecg_clean`` on each signal. One that is all missing stays so."""
    neurokit2 = import_extra("neurokit2", "dev")

    def clean(lead: np.ndarray) -> np.ndarray:
        return lead if np.isnan(lead).all() else neurokit2.ecg_clean(lead, sampling_rate=fs)

    return np.apply_along_axis(clean, -1, x)
