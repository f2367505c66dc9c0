"""All that a stopped run needs to go on, in one safetensors file rather than a pickle."""

import json
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.nn.checkpoint import (
    Metadata,
    Tensors,
    load_weights,
    pack,
    read_metadata,
    read_tensors,
    unpack,
    weights_of,
    write_tensors,
)
from dfbank.training.config import ADJUSTABLE, Config
from dfbank.training.optimizer import split_parameters

KIND = "training state"
MODEL_FILE = "model.safetensors"
# In place of that, for a model that cannot be saved whole: its ``state_dict``.
WEIGHTS_FILE = "weights.safetensors"
STATE_FILE = "state.safetensors"
# The weights that a run began with, if its result is to be averaged with them.
START_FILE = "start.safetensors"


@dataclass
class History:
    """The minutes spent training, the validation score at each step that measured it, and how
    the weights that the run started from were made."""

    minutes: float = 0.0
    scores: list[tuple[int, float]] = field(default_factory=list)
    parent: dict[str, Any] | None = None


@dataclass
class State:
    """A run as far as it has come.

    Attributes:
        config: the settings of ``dfbank train``, or the arguments of ``dfbank.train``.
        is_from_python: which of those two.
        optimizer: the ``state`` of the optimiser's ``state_dict``.
    """

    model: nn.Module
    config: dict[str, Any]
    is_from_python: bool = False
    step: int = 0
    history: History = field(default_factory=History)
    optimizer: dict[int, dict[str, Any]] = field(default_factory=dict)


def packed(model: nn.Module) -> tuple[Tensors, Metadata]:
    """A model's weights, and what rebuilds it if it can be saved."""
    try:
        return pack(model)
    except DfbankError:
        return weights_of(model), {}


def save_state(path: Path, state: State) -> None:
    weights, metadata = packed(state.model)
    tensors = {f"model/{name}": x for name, x in weights.items()}
    plain: dict[str, Any] = {}
    for index, moments in state.optimizer.items():
        for name, value in moments.items():
            (tensors if isinstance(value, Tensor) else plain)[f"optimizer/{index}/{name}"] = value
    run = {
        "config": state.config,
        "is_from_python": state.is_from_python,
        "step": state.step,
        "history": asdict(state.history),
        "values": plain,
    }
    write_tensors(path, KIND, tensors, metadata | {"run": json.dumps(run)})


def holds_run(folder: Path) -> bool:
    return any((folder / name).exists() for name in (STATE_FILE, MODEL_FILE, WEIGHTS_FILE))


def stored_run(folder: Path) -> dict[str, Any]:
    """The ``step`` and ``config`` of the run in a folder. With no run, they are 0 and empty."""
    if not (path := folder / STATE_FILE).exists():
        return {"step": 0, "config": {}}
    return dict(json.loads(read_metadata(path, KIND)["run"]))


def check_folder(
    folder: Path,
    settings: Mapping[str, Any],
    resume: bool,
    is_from_python: bool,
    free: Collection[str] = ADJUSTABLE,
) -> None:
    """Refuse to overwrite a run, or to resume one with other settings than the ``free`` ones."""
    if not holds_run(folder):
        return
    if not resume:
        raise DfbankError(
            f"{folder} already holds a run: continue it with --resume (in Python, resume=True), "
            "or choose another folder"
        )
    run = json.loads(read_metadata(folder / STATE_FILE, KIND)["run"])
    if run.get("is_from_python", False) != is_from_python:
        other = "dfbank train --resume" if is_from_python else "dfbank.train(..., resume=True)"
        raise DfbankError(f"the run in {folder} goes on as it began, with {other}")
    stored = asdict(Config()) | run["config"]
    for name, value in settings.items():
        if name not in free and value != stored[name]:
            raise DfbankError(
                f"{folder} holds a run with other settings, such as {name} {stored[name]}: go on "
                f"with {name}={stored[name]}, or choose another folder"
            )


def load_state(path: Path, model: nn.Module | None = None) -> State:
    """The weights go into ``model``, if one is given. Otherwise the model is rebuilt."""
    tensors, metadata = read_tensors(path, KIND)
    run = json.loads(metadata["run"])
    is_from_python = run.get("is_from_python", False)
    tree: dict[str, Any] = {"model": {}}
    for key, value in (tensors | run.get("values", {})).items():
        *parents, name = key.split("/", 1 if key.startswith("model/") else 2)
        branch = tree
        for parent in parents:
            branch = branch.setdefault(parent, {})
        branch[name] = value
    if model is None:
        model = unpack(path, tree["model"], metadata, True)
    else:
        load_weights(model, tree["model"], path)
    # Before format 3, AdamW and Muon each numbered their own parameters.
    firsts = {"optimizer": 0, "solver0": 0, "solver1": len(split_parameters(model)[0])}
    moments = {
        first + int(index): value
        for name, first in firsts.items()
        for index, value in tree.get(name, {}).items()
    }
    history = History(**run["history"])
    return State(model, run["config"], is_from_python, run["step"], history, moments)
