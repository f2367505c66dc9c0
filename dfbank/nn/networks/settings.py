"""Change an enhancer's settings by name, and bring those of older formats up to date."""

import math
from typing import Any

from dfbank.errors import DfbankError

Settings = dict[str, Any]

ENHANCERS = ("enhancer", "enhancer-small")
ORDER = ("hum-canceller", "beat-restorer", "noise-floor-guard", "uncertainty-gate")
HUM, RESTORER, GUARD, GATE = ORDER
# What may be changed on a trained model, and what may be added to it before training further.
ADJUSTABLE = {
    "enhancer": (
        "second_stage",
        "restores",
        "guard",
        "cautious",
        "run_weight",
        "sustained_run_weight",
    ),
    "enhancer-small": ("run_weight",),
    "enhancer-live": ("guard", "run_weight"),
    **dict.fromkeys(("filterbank", "wavelet-wiener", "tf-wiener", "cascade"), ("guard",)),
}
ADDABLE = (
    *ADJUSTABLE["enhancer"], "uncertainty", "joint", "stages", "window_s", "judges", "cancels_hum",
    "long_windows",
)  # fmt: skip
# The settings that each add or remove a stage. Formats 1 and 2 called the second one "restores".
_SWITCHES = {"cancels_hum": HUM, "restores": RESTORER, "second_stage": RESTORER, "guard": GUARD}


def changed(architecture: str, settings: Settings, changes: Settings) -> Settings:
    """The constructor's arguments, after ``changes`` in the words of any release.

    >>> changed("enhancer", {"width": 32}, {"second_stage": True, "long_windows": True})
    {'width': 32, 'window_s': 11.5, 'stages': [{'architecture': 'beat-restorer', 'settings': {}}]}
    """
    changes = {"uncertainty" if name == "judges" else name: x for name, x in changes.items()}
    if architecture != "enhancer":
        return settings | changes
    if "long_windows" in changes:
        changes["window_s"] = 11.5 if changes.pop("long_windows") else 10.0
    if isinstance(changes.get("without", ()), str | None):
        changes["without"] = [changes["without"]] if changes["without"] else []
    if not changes.pop("zero_mean", True):
        changes["without"] = [*changes.get("without", ()), "mean-removal"]
    stages = _stages(settings.get("stages", ()), changes)
    return settings | changes | {"stages": stages}


def _stages(present: list[Settings], changes: Settings) -> list[Settings]:
    """The stages' descriptions after those ``changes`` that concern them, which are taken out."""
    stages = {each["architecture"]: each["settings"] for each in present}
    wanted = {stage: changes.pop(name) for name, stage in _SWITCHES.items() if name in changes}
    if (is_cautious := changes.pop("cautious", None)) not in (None, True, False):
        raise DfbankError(f"cautious is true or false, not {is_cautious!r}")
    if is_cautious:
        wanted.setdefault(GUARD, True)
    if "stages" in changes:
        names = changes.pop("stages")
        if not isinstance(names, list | tuple) or not all(isinstance(x, str) for x in names):
            raise DfbankError(f"stages must be a list of names, such as {list(ORDER)}")
        # A restorer that is asked for by name is of today's kind.
        stages = {name: stages.get(name, {}) for name in names}
        if not stages.get(RESTORER, {}).get("follows_changes", True):
            stages[RESTORER] = {}
    elif "uncertainty" in changes:
        wanted[GATE] = changes["uncertainty"]
    for name, is_wanted in wanted.items():
        if is_wanted not in (True, False):
            raise DfbankError(f"a stage is switched with true or false, not {is_wanted!r}")
        if not is_wanted:
            stages.pop(name, None)
        elif name not in stages:
            stages[name] = {}
            # The guard checks all that comes before it, and the gate has the last word.
            for last in (each for each in (GUARD, GATE) if each in stages):
                stages[last] = stages.pop(last)
    if is_cautious is not None and GUARD in stages:
        stages[GUARD] = stages[GUARD] | {"everywhere": is_cautious}
    for name in changes.keys() & {"run_weight", "sustained_run_weight"}:
        weight = check_run_weight(changes.pop(name))
        stages |= {GATE: stages[GATE] | {name: weight}} if GATE in stages else {}
    return [{"architecture": name, "settings": each} for name, each in stages.items()]


def check_run_weight(weight: float) -> float:
    if not isinstance(weight, int | float) or not 0 <= weight < math.inf:
        raise DfbankError(f"run_weight must be zero or more, not {weight}")
    return weight


def migrated(architecture: str, stored: Settings) -> Settings:
    """The arguments that rebuild a model of format 1 or 2, so that it gives what it gave."""
    if architecture not in ENHANCERS:
        return stored
    settings = changed(architecture, {}, stored)
    for each in settings.get("stages", ()):
        if each["architecture"] == RESTORER:
            each["settings"] = {"follows_changes": False}
    return settings
