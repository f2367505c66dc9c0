"""All that a stopped run needs to go on, in one safetensors file rather than a pickle."""

import json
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
    read_tensors,
    unpack,
    weights_of,
    write_tensors,
)
from dfbank.training.optimizer import split_parameters

KIND = "training state"
MODEL_FILE = "model.safetensors"
# In place of that, for a model that cannot be saved whole: its ``state_dict``.
WEIGHTS_FILE = "weights.safetensors"
STATE_FILE = "state.safetensors"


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


def stored_run(path: Path) -> dict[str, Any]:
    """A state's ``step`` and ``config``, without its model."""
    return dict(json.loads(read_tensors(path, KIND)[1]["run"]))


def load_state(path: Path, model: nn.Module | None = None) -> State:
    """The weights go into ``model``, if one is given. Otherwise the model is rebuilt."""
    tensors, metadata = read_tensors(path, KIND)
    run = json.loads(metadata["run"])
    is_from_python = run.get("is_from_python", False)
    if is_from_python != (model is not None):
        other = "dfbank.train(..., resume=True)" if is_from_python else "dfbank train --resume"
        raise DfbankError(f"the run in {path.parent} goes on as it began, with {other}")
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
