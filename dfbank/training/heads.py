"""Train a head of ``dfbank.measure`` on an enhancer that stays as it is."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from dfbank.api.measure import measure
from dfbank.data.corpus.marked import read_delineated, read_false_alarms
from dfbank.data.corpus.reading import read_corpus
from dfbank.data.databases.sources import AbsentSourceError, where_to_get
from dfbank.data.examples.marked import MarkedExamples
from dfbank.data.sharing import shared_between_processes
from dfbank.evaluation.field.material import Material, read_material
from dfbank.evaluation.measures import intervals, labels
from dfbank.losses.base import Batch, Loss
from dfbank.measurement.classes import LABELS
from dfbank.nn.networks.measuring import MeasuringEnhancer
from dfbank.nn.registry import nearest_heads
from dfbank.rates import WINDOW
from dfbank.training.batches import Batches, lead_counts
from dfbank.training.validation import Row, Validation

JOINT_SHARE = {"waves": 0.2, "labels": 0.3}
RUN_WEIGHT = 0.5


def with_trainable_head(model: nn.Module, task: str) -> MeasuringEnhancer:
    """The model with measuring heads, frozen except for the task's head."""
    measurer = model if isinstance(model, MeasuringEnhancer) else _with_heads(model)
    measurer.requires_grad_(False).heads.get_submodule(task).requires_grad_(True)
    return measurer


def _with_heads(model: nn.Module) -> MeasuringEnhancer:
    """An enhancer that was trained from a shipped one starts with that one's heads."""
    measurer = MeasuringEnhancer(model)
    if (heads := nearest_heads(measurer.enhancer, torch.device("cpu"))) is not None:
        measurer.heads.load_state_dict(heads.state_dict() | {"signature": measurer.heads.signature})
    return measurer


def read_examples(data: Path, task: str) -> MarkedExamples:
    corpus = read_corpus(data, True)
    if task == "labels":
        return MarkedExamples(corpus, {}, read_false_alarms(data, "train"))
    if "ludb" not in (delineated := read_delineated(data, "train")):
        advice = where_to_get(data, "ludb")
        raise AbsentSourceError(f"{data} lacks the wave boundaries of each lead of ludb: {advice}")
    return MarkedExamples(corpus, delineated, [])


@shared_between_processes
@dataclass
class HeadBatches(Batches):
    """With ``is_joint``, the last rows are hearts of several leads, which ``peers`` tells."""

    examples: MarkedExamples
    task: str
    batch_size: int
    seed: int
    is_joint: bool

    def __getitem__(self, key: tuple[int, int, int]) -> dict[str, Tensor]:
        rng = np.random.default_rng([self.seed, *key[:2]])
        joint = int(self.batch_size * JOINT_SHARE[self.task]) * self.is_joint
        draw = self.examples.with_waves if self.task == "waves" else self.examples.with_labels
        counts = lead_counts(joint, rng)
        hearts = [draw(each, WINDOW, rng) for each in [1] * (self.batch_size - joint) + counts]
        batch = {
            name: torch.from_numpy(np.concatenate([each[name] for each in hearts])).float()
            for name in hearts[0]
        }
        owners = torch.from_numpy(np.repeat(np.arange(len(counts)), counts))
        return batch | ({"peers": (owners[:, None] == owners)[None]} if joint else {})


class HeadLoss(Loss):
    """Cross-entropy against sets of classes: the probability of any class in the set counts."""

    def on_batch(self, model: nn.Module, batch: Batch, fs: float) -> tuple[Tensor, Tensor]:
        measurer = cast(MeasuringEnhancer, model)
        head = measurer.heads.wave_logits if "waves" in batch else measurer.heads.label_logits
        estimate, logits = measurer.enhancer.estimate_with(
            head, batch["noisy"], refine=False, peers=batch.get("peers")
        )
        if "waves" in batch:
            return set_loss(logits, batch["waves"]), estimate.clean
        run = F.binary_cross_entropy_with_logits(logits[:, -1], batch["ventricular_run"])
        # A run's samples all have a label, so they would outweigh the single beats.
        weights = 1 - 0.85 * batch["ventricular_run"]
        loss = set_loss(logits[:, : len(LABELS)], batch["labels"], weights) + RUN_WEIGHT * run
        return loss, estimate.clean


def set_loss(logits: Tensor, sets: Tensor, weights: Tensor | float = 1.0) -> Tensor:
    """For ``(signals, classes, time)``. The mean is over the samples that rule a class out."""
    places = torch.arange(logits.shape[1], device=logits.device)[:, None]
    is_allowed = (sets.long()[:, None] >> places) & 1 == 1
    allowed = (logits.softmax(1) * is_allowed).sum(1).clamp(min=1e-12)
    weights = weights * ~is_allowed.all(1)
    return -(allowed.log() * weights).sum() / weights.sum().clamp(min=1)


@dataclass
class OnMarks(Validation):
    """The validation version of ``intervals`` or of ``labels``."""

    task: str
    data: Path
    material: Material

    @classmethod
    def of(cls, task: str, data: Path) -> "OnMarks":
        return cls(task, data, read_material(data, "validation"))

    def __call__(self, model: nn.Module) -> Row:
        def measured(x: np.ndarray, fs: float) -> Any:
            return measure(x.astype("float32"), fs, model)

        if self.task == "labels":
            row = labels(measured, self.data, self.material)
            row = {name: x for name, x in row.items() if name.startswith("v_")}
            return row | {"score": float(np.mean(list(row.values())))}
        row = intervals(measured, self.data, self.material).figures
        spreads = [np.nan_to_num(x, nan=1000) for name, x in row.items() if "_sd_" in name]
        missing = [100 - x for name, x in row.items() if name.startswith("measured")]
        shown = {name: x for name, x in row.items() if "6db" not in name and "mean" not in name}
        return shown | {"score": -float(np.mean(spreads) + np.mean(missing))}
