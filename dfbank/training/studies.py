"""The built-in study: the enhancer against itself, less one part at a time."""

from pathlib import Path
from typing import Any

from dfbank.training.state import stored_run
from dfbank.training.variants import folder_name

LEARNING_RATE = 3e-3
SIZE = {"width": 64, "core_width": 96, "depth": 2}
WHOLE = "whole"
WITHOUT = {
    WHOLE: None,
    "frozen bank": "bank-learning",
    "random bank": "lot",
    "no wavelet split": "octaves",
    "no attention": "attention",
    "no gains": "gain",
    "no pilot": "pilot",
}
SECOND_STAGE = "with second stage"
JOINT = "with joint leads"


def enhancer_variants(steps: int, task: str = "field") -> dict[str, dict[str, Any]]:
    """Equal in steps, batches and schedule, and near equal in size.

    The second stage follows ``whole``, in a quarter of the steps.
    """
    variants: dict[str, dict[str, Any]] = {
        label: {"settings": SIZE | {"without": part}} for label, part in WITHOUT.items()
    }
    variants["waveform U-Net"] = {"method": "unet"}
    if task == "field":
        whole = variants[WHOLE]
        variants["no broad noise"] = whole | {"broad_noise": False}
        variants["no quiet targets"] = whole | {"quiet_targets": False}
        variants[JOINT] = {"settings": whole["settings"] | {"joint": True}}
        variants[SECOND_STAGE] = {
            "init": WHOLE, "task": "second-stage", "settings": {"restores": True},
            "steps": steps // 4 + 1, "validate_every": steps,
        }  # fmt: skip
    shared = {"task": task, "learning_rate": LEARNING_RATE}
    return {label: shared | each for label, each in variants.items()}


def begun_task(out: Path) -> str:
    """A folder that was begun on the stress task goes on with it."""
    config = stored_run(out / folder_name(WHOLE))["config"]
    return str(config.get("task", "stress")) if config else "field"
