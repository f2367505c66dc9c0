"""Batched, differentiable transforms on ``(..., time)`` tensors of any length."""

from dfbank.transforms.filterbank import FilterBank
from dfbank.transforms.stft import STFT
from dfbank.transforms.swt import StationaryWavelet

__all__ = ["STFT", "FilterBank", "StationaryWavelet"]
