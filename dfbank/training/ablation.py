"""The ablation's short runs: the enhancer against itself, less one part at a time."""

from dataclasses import replace
from pathlib import Path

from dfbank.errors import DfbankError
from dfbank.training import run
from dfbank.training.callbacks import MODEL_FILE, STATE_FILE
from dfbank.training.config import Config
from dfbank.training.state import load_state

SIZE = {"width": 64, "core_width": 96, "depth": 2}
VARIANTS = {
    "whole": None,
    "frozen bank": "bank-learning",
    "random bank": "lot",
    "no wavelet split": "octaves",
    "no attention": "attention",
    "no gains": "gain",
    "no pilot": "pilot",
}


def ablation_configs(steps: int, seed: int, precision: str) -> dict[str, Config]:
    """Equal in steps, batches and schedule, and near equal in size."""
    shared = Config(
        steps=steps, validate_every=steps, learning_rate=3e-3, seed=seed, precision=precision
    )
    configs = {
        label: replace(shared, settings=SIZE | {"without": part})
        for label, part in VARIANTS.items()
    }
    return configs | {"waveform U-Net": replace(shared, method="unet")}


def ensure_trained(config: Config, folder: Path, data: Path, device: str) -> Path:
    """The run's checkpoint: train it, finish it, or reuse it as it is."""
    if not (folder / STATE_FILE).exists():
        return run.train(config, folder, data, device=device)
    learner, _ = load_state(folder / STATE_FILE)
    if learner.config != config:
        raise DfbankError(f"{folder} holds a run with other settings: choose another -o")
    return (
        folder / MODEL_FILE
        if learner.step >= config.steps
        else run.resume(folder, data, device=device)
    )
