"""The ablation's short runs: the enhancer against itself, less one part at a time."""

from dataclasses import asdict, replace
from pathlib import Path

from dfbank.errors import DfbankError
from dfbank.training import configured
from dfbank.training.config import Config, make_config
from dfbank.training.run import Machine
from dfbank.training.sources import read_sources
from dfbank.training.state import MODEL_FILE, STATE_FILE, stored_run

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
# These rows need the field task. The second stage follows ``whole``, in a quarter of the steps.
RECIPES = {"no broad noise": "broad_noise", "no quiet targets": "quiet_targets"}
SECOND_STAGE = "with second stage"
JOINT = "with joint leads"


def ablation_configs(out: Path, steps: int, seed: int, precision: str) -> dict[str, Config]:
    """Equal in steps, batches and schedule, and near equal in size.

    A folder that was begun on the stress task goes on with it.
    """
    begun = run_folder(out, "whole") / STATE_FILE
    task = stored_run(begun)["config"].get("task", "stress") if begun.exists() else "field"
    shared = Config(
        task=task, steps=steps, validate_every=steps, learning_rate=3e-3, seed=seed,
        precision=precision,
    )  # fmt: skip
    configs = {
        label: replace(shared, settings=SIZE | {"without": part})
        for label, part in VARIANTS.items()
    }
    configs["waveform U-Net"] = replace(shared, method="unet")
    if task == "field":
        for label, name in RECIPES.items():
            configs[label] = make_config(asdict(configs["whole"]) | {name: False})
        configs[JOINT] = replace(shared, settings=configs["whole"].settings | {"joint": True})
        configs[SECOND_STAGE] = replace(
            shared, task="second-stage", steps=steps // 4 + 1, settings={"restores": True},
            init=str(run_folder(out, "whole") / MODEL_FILE),
        )  # fmt: skip
    return configs


def run_folder(out: Path, label: str) -> Path:
    return out / label.replace(" ", "-")


def ensure_trained(
    configs: dict[str, Config], out: Path, data: Path, device: str
) -> dict[str, Path]:
    """Each run's checkpoint: train it, finish it, or reuse it as it is."""
    sources, paths = None, {}
    for label, config in configs.items():
        folder = run_folder(out, label)
        paths[label] = folder / MODEL_FILE
        if not (folder / STATE_FILE).exists():
            sources = sources or read_sources(config, data)
            configured.start(config, folder, data, Machine(device), sources)
            continue
        run = stored_run(folder / STATE_FILE)
        if Config(**run["config"]) != replace(config, init=config.init and Path(config.init).name):
            raise DfbankError(f"{folder} holds a run with other settings: choose another -o")
        if run["step"] < config.steps:
            configured.resume(folder, data, Machine(device))
    return paths
