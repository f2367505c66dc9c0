"""What each task trains, on which data, and with which loss."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from torch import nn

from dfbank.errors import DfbankError
from dfbank.losses import Loss
from dfbank.nn.networks.enhancer import Enhancer
from dfbank.nn.networks.measuring import MeasuringEnhancer
from dfbank.nn.networks.settings import RESTORER
from dfbank.training.batches import Batches
from dfbank.training.config import Config
from dfbank.training.heads import HeadBatches, HeadLoss, with_trainable_head
from dfbank.training.objectives import QTLoss, denoising_loss, second_stage_loss
from dfbank.training.qt_beats import QTBeats
from dfbank.training.sources import (
    Sources,
    mixed_batches,
    read_ecgs_and_noise,
    read_marked,
    read_qt,
)


class Parts(NamedTuple):
    """The functions that make a task's parts from its config.

    Attributes:
        model: gives the module to train, from the one that the config names.
        read: reads the data from the folder of databases.
        batches: is also told whether the model takes several leads together.
    """

    model: Callable[[nn.Module], nn.Module]
    read: Callable[[Config, Path | None], Sources]
    batches: Callable[[Config, Sources, bool], Batches]
    loss: Callable[[Config, nn.Module], Loss]


def without_heads(model: nn.Module) -> nn.Module:
    """Measuring heads would not suit an enhancer once it has been trained further."""
    return model.enhancer if isinstance(model, MeasuringEnhancer) else model


def _with_second_stage(model: nn.Module) -> nn.Module:
    if not isinstance(model := without_heads(model), Enhancer) or RESTORER not in model.stages:
        raise DfbankError(
            "this model has no second stage: start from an enhancer, with second_stage=true"
        )
    return model


def _head(name: str) -> Parts:
    return Parts(
        partial(with_trainable_head, task=name),
        read_marked,
        lambda config, sources, is_joint: HeadBatches(
            sources.corpus, name, config.batch_size, config.seed, is_joint
        ),
        lambda *_: HeadLoss(),
    )


def _qt(version: int) -> Parts:
    return Parts(
        without_heads,
        partial(read_qt, version),
        lambda config, sources, _: QTBeats(sources.corpus, config.batch_size, config.seed),
        lambda *_: QTLoss(),
    )


_DENOISING = Parts(without_heads, read_ecgs_and_noise, mixed_batches, denoising_loss)

PARTS = {
    "stress": _DENOISING,
    "field": _DENOISING,
    "second-stage": Parts(
        _with_second_stage,
        read_ecgs_and_noise,
        lambda config, sources, _: mixed_batches(config, sources, False, has_long=True),
        second_stage_loss,
    ),
    "waves": _head("waves"),
    "labels": _head("labels"),
    "qt1": _qt(1),
    "qt2": _qt(2),
}


def read_sources(config: Config, data: Path | None) -> Sources:
    return PARTS[config.task].read(config, data)


def make_batches(config: Config, sources: Sources, is_joint: bool = False) -> Batches:
    return PARTS[config.task].batches(config, sources, is_joint)
