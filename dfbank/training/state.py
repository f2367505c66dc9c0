"""All that a stopped run needs to go on, in one safetensors file rather than a pickle."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from dfbank.denoisers.checkpoint import pack, read_tensors, unpack, write_tensors
from dfbank.training.config import Config
from dfbank.training.module import Learner

KIND = "training state"


@dataclass
class History:
    """The minutes spent training, the validation score at each step that measured it, and how
    the weights that the run started from were made."""

    minutes: float = 0.0
    scores: list[tuple[int, float]] = field(default_factory=list)
    parent: dict[str, Any] | None = None


def save_state(path: Path, learner: Learner, history: History) -> None:
    weights, metadata = pack(learner.model)
    tensors = {f"model/{name}": tensor for name, tensor in weights.items()}
    for number, solver in enumerate(learner.solvers):
        for index, moments in solver.state_dict()["state"].items():
            tensors |= {f"solver{number}/{index}/{name}": value for name, value in moments.items()}
    run = {"config": asdict(learner.config), "step": learner.step, "history": asdict(history)}
    write_tensors(path, KIND, tensors, metadata | {"run": json.dumps(run)})


def load_state(path: Path) -> tuple[Learner, History]:
    tensors, metadata = read_tensors(path, KIND)
    tree: dict[str, Any] = {}
    for key, tensor in tensors.items():
        *parents, name = key.split("/")
        branch = tree
        for parent in parents:
            branch = branch.setdefault(parent, {})
        branch[name] = tensor
    run = json.loads(metadata["run"])
    learner = Learner(unpack(path, tree["model"], metadata, True), Config(**run["config"]))
    learner.step = run["step"]
    for number, solver in enumerate(learner.solvers):
        moments = {int(index): value for index, value in tree.get(f"solver{number}", {}).items()}
        solver.load_state_dict(solver.state_dict() | {"state": moments})
    return learner, History(**run["history"])
