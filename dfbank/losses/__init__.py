"""Losses for denoisers, called as ``loss(estimate, clean)`` on ``(..., time)``."""

from dfbank.losses.base import Loss, SNRLoss
from dfbank.losses.morphology import MorphologyLoss

__all__ = ["Loss", "MorphologyLoss", "SNRLoss"]
