"""Bring one run of an ablation to its end: start it, go on with it, or take it as it is."""

import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from torch import nn

from dfbank.data.dataset import NoisyECG
from dfbank.data.synthetic import synthetic_ecg
from dfbank.errors import DfbankError
from dfbank.files import staged
from dfbank.nn.fingerprint import fingerprint, outline
from dfbank.nn.registry import load
from dfbank.rates import FS
from dfbank.training import configured
from dfbank.training.config import PATHS, Config, make_config
from dfbank.training.run import Machine
from dfbank.training.sources import Sources, sources_key
from dfbank.training.state import MODEL_FILE, STATE_FILE, check_folder, stored_run
from dfbank.training.tasks import read_sources
from dfbank.training.train import ARGUMENTS, load_best, train

START_DIGEST, OLDER_DIGEST = "model.sha256", "start.sha256"
SYNTHETIC_PEOPLE = 24


class Trainer:
    """Trains on one source of data.

    ``prepare`` raises what is wrong with the data or the folder. So whatever ``run`` raises is
    the variant's own failure.
    """

    def __init__(self, device: Any) -> None:
        self.device = device

    def prepare(self, config: Config, model: nn.Module | None, folder: Path) -> None:
        """``model`` is the user's own, before training. Otherwise ``config`` names one."""
        raise NotImplementedError

    def run(self, config: Config, model: nn.Module, is_own: bool, folder: Path) -> nn.Module:
        raise NotImplementedError


class OnBenchmarks(Trainer):
    """The examples, loss and validation of ``dfbank train``."""

    def __init__(self, data: Path | None, device: Any) -> None:
        super().__init__(device)
        self.data = data
        self.sources: dict[object, Sources] = {}

    def prepare(self, config: Config, model: nn.Module | None, folder: Path) -> None:
        configured.check_run(config, folder, True, model is not None, free=("compile", *PATHS))
        _check_start(model, folder)
        is_due = stored_run(folder)["step"] < config.last_step
        if is_due and (key := sources_key(config)) not in self.sources:
            self.sources[key] = read_sources(config, self.data)

    def run(self, config: Config, model: nn.Module, is_own: bool, folder: Path) -> nn.Module:
        if stored_run(folder)["step"] < config.last_step:
            machine, sources = Machine(self.device), self.sources[sources_key(config)]
            own = model if is_own else None
            configured.run(config, folder, self.data, machine, sources, own, resume=True)
        if not is_own:
            return load(folder / MODEL_FILE)
        load_best(model, folder)
        return model.cpu().eval()


class OnDataset(Trainer):
    """``dfbank.train`` on the user's dataset."""

    def __init__(self, data: Any, device: Any) -> None:
        super().__init__(device)
        self.data = data

    def prepare(self, config: Config, model: nn.Module | None, folder: Path) -> None:
        model_keys = {"task": config.task, "method": config.method, "init": config.init}
        usual = make_config(model_keys, stored_run(folder)["config"])
        for name, value in asdict(config).items():
            if name not in (*ARGUMENTS, "settings") and value != getattr(usual, name):
                raise DfbankError(f"{name} is for training on the benchmarks' folder: drop it")
        check_folder(folder, _arguments(config), True, True, free=())
        _check_start(model, folder)

    def run(self, config: Config, model: nn.Module, is_own: bool, folder: Path) -> nn.Module:
        trained: nn.Module = train(
            model, self.data, out=folder, resume=True, device=self.device, **_arguments(config)
        )
        return trained


def _arguments(config: Config) -> dict[str, Any]:
    return {name: getattr(config, name) for name in ARGUMENTS}


def synthetic_data() -> NoisyECG:
    """Other people than the synthetic ones that are scored."""
    rates = np.linspace(48, 125, SYNTHETIC_PEOPLE)
    clean = [
        (-1) ** (n % 4 == 3) * synthetic_ecg(30, FS, x, 100 + n)[0] for n, x in enumerate(rates)
    ]
    return NoisyECG(clean, None, FS, length=1_000_000)


def _check_start(model: nn.Module | None, folder: Path) -> None:
    """Note what a run starts from, so that a changed model is not taken for the one trained."""
    path, digest = folder / START_DIGEST, "" if model is None else fingerprint(model).hex()
    if not (folder / STATE_FILE).exists():
        (folder / OLDER_DIGEST).unlink(missing_ok=True)
        with staged(folder) as scratch:
            (scratch / START_DIGEST).write_text(digest, "ascii")
    elif not path.exists() and model is not None:
        _check_older_start(model, folder)
    elif path.exists() and path.read_text("ascii") != digest:
        raise _another_model(folder)


def _check_older_start(model: nn.Module, folder: Path) -> None:
    """Release 3 noted only classes and weights. dfbank's own layers have had other classes."""
    path = folder / OLDER_DIGEST
    if path.exists() and path.read_text("ascii") == outline(model).hex():
        return
    if not any(type(part).__module__.startswith("dfbank.") for part in model.modules()):
        raise _another_model(folder)
    warnings.warn(
        f"{folder} was begun by an earlier dfbank, so it cannot be checked that its model is this "
        "one: delete it if you have changed the model",
        stacklevel=2,
    )


def _another_model(folder: Path) -> DfbankError:
    return DfbankError(
        f"{folder} holds a run of another model: delete it, or choose another folder"
    )
