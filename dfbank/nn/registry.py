"""Turn a method's name, or a checkpoint's path, into a module."""

import inspect
import json
import os
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import nn

from dfbank.catalogue import SHIPPED, USER_METHODS, VARIANTS, check_method, load_plugins
from dfbank.errors import DfbankError
from dfbank.nn.architectures import ARCHITECTURES, construct, describe
from dfbank.nn.base import Denoiser
from dfbank.nn.checkpoint import KIND, read_metadata, restore
from dfbank.nn.containers import as_denoiser
from dfbank.nn.networks.measuring import MeasuringHeads, check_measurable, signature_of
from dfbank.nn.networks.pilot import PilotDenoiser
from dfbank.nn.networks.settings import ADJUSTABLE, ENHANCERS, changed

# Weights this similar to a shipped enhancer's were trained from it.
RELATED = 0.7
CPU = torch.device("cpu")
_CONTAINERS = ("adapter", "resampled", "sequential", "measuring-enhancer")


class Origin(NamedTuple):
    """The file name of the checkpoint that a model was loaded from, and its training record."""

    name: str
    training: dict[str, Any] | None


def load(method: str | os.PathLike[str], learnable: bool = False, **settings: Any) -> Any:
    """The module for a method's name or a checkpoint's path.

    It maps ``(..., time)`` at its ``.fs`` to the same shape.

    Args:
        method: a name from ``dfbank.methods()``, or a checkpoint.
        learnable: give it trainable parameters. The output is the same until they change.
        settings: for a frozen or a registered method, arguments that replace the defaults of its
            class. A trained enhancer takes ``second_stage``, ``guard``, ``cautious`` and its gate's
            weights, and a trained layer takes ``guard=False``.

    >>> sum(p.numel() for p in load("filterbank", highpass_hz=0.5).parameters())
    0
    """
    if (path := _weights(method)) is None:
        return build(str(method), learnable, **settings).train(learnable)
    model = restore(path, learnable)
    if isinstance(method, str) and method in VARIANTS:
        settings = VARIANTS[method][1] | settings
    if settings:
        free = ADJUSTABLE.get(describe(model)["architecture"], ())
        if fixed := [name for name in settings if name not in free]:
            raise DfbankError(
                f"{method} is trained, so its settings are fixed: drop {', '.join(fixed)}"
            )
        model, untrained = with_settings(model, settings)
        if untrained:
            raise DfbankError(f"{method} was trained without a second stage: drop second_stage")
    vars(model)["_origin"] = Origin(Path(method).name, provenance(path))
    return model.requires_grad_(learnable).train(learnable)


def origin_of(model: nn.Module) -> Origin | None:
    """Where ``load`` took the model's weights from, or a part's; None if they are new."""
    return next((vars(x)["_origin"] for x in model.modules() if "_origin" in vars(x)), None)


def note_training(model: nn.Module, training: dict[str, Any]) -> None:
    """Let a model in memory remember a run, as its checkpoint would."""
    vars(model)["_runs"] = [*vars(model).get("_runs", ()), training]


def records_seen(model: nn.Module, database: str) -> set[str]:
    """Those that it or a part of it is known to have been trained on, in any run."""
    runs = [run for part in model.modules() for run in vars(part).get("_runs", ())]
    runs += [vars(part)["_origin"].training for part in model.modules() if "_origin" in vars(part)]
    seen: set[str] = set()
    for run in runs:
        while isinstance(run, dict):
            with suppress(LookupError, TypeError):  # a user's record may hold anything
                seen.update(run["data"]["records"][database])
            run = run.get("parent")
    return seen


def load_denoiser(method: str | os.PathLike[str], **settings: Any) -> Denoiser:
    """``load``, for callers that ask the model what it can do."""
    return as_denoiser(load(method, **settings))


def with_settings(parent: nn.Module, settings: dict[str, Any]) -> tuple[nn.Module, list[str]]:
    """A model with other settings and its parent's weights, and the names of those it lacks."""
    before = describe(parent)
    after = changed(before["architecture"], before["settings"], settings)
    model = build_from(before["architecture"], after)
    # A stage that has become another gets none of the old one's weights.
    stale = tuple(
        f"stages.{each['architecture']}."
        for each in before["settings"].get("stages", ())
        if each not in after["stages"]
    )
    weights = {name: x for name, x in parent.state_dict().items() if not name.startswith(stale)}
    return model, model.load_state_dict(weights, strict=False).missing_keys


def provenance(method: str | os.PathLike[str]) -> dict[str, Any] | None:
    """What a method's checkpoint says about its training, if anything."""
    if (path := _weights(method)) is None:
        return None
    with suppress(ValueError):
        return json.loads(read_metadata(path, KIND).get("training", "{}")) or None
    return None


def _weights(method: str | os.PathLike[str]) -> Path | None:
    """A method's checkpoint; a frozen or a registered one has none."""
    source = check_method(method)
    if isinstance(source, Path):
        return source
    return shipped_weights(source) if source in SHIPPED else None


def buildable() -> list[str]:
    """The names that ``build`` takes."""
    load_plugins()
    return [
        name
        for name, cls in ARCHITECTURES.items()
        if name in USER_METHODS or (issubclass(cls, Denoiser) and name not in _CONTAINERS)
    ]


def build(architecture: str, learnable: bool, **settings: Any) -> Any:
    """A new module: a paper's layer at its settings, or a network with random weights."""
    if architecture not in buildable():
        raise DfbankError(
            f"unknown method {architecture!r}: choose from {', '.join(buildable())}, "
            "or --import the module that registers it"
        )
    if architecture in ENHANCERS:
        settings = changed(architecture, {}, settings)
    if "learnable" in inspect.signature(ARCHITECTURES[architecture]).parameters:
        settings["learnable"] = learnable
    model = build_from(architecture, settings)
    return model if learnable else model.requires_grad_(False)


def build_from(architecture: str, settings: dict[str, Any]) -> Any:
    """A module from its constructor's arguments, or a refusal that names the wrong one."""
    parameters = inspect.signature(ARCHITECTURES[architecture]).parameters
    known = [name for name in parameters if name != "learnable"]
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    if not takes_any and (unknown := [name for name in settings if name not in parameters]):
        raise DfbankError(
            f"{architecture} has no setting {unknown[0]!r}: choose from {', '.join(known)}"
        )
    try:
        return construct({"architecture": architecture, "settings": settings})
    except TypeError as error:
        raise DfbankError(
            f"a setting of {architecture} is missing or has the wrong type: check {settings}"
        ) from error


def shipped_heads(model: nn.Module, device: torch.device) -> MeasuringHeads:
    """The measuring heads of the shipped enhancer that this model is, or was trained from."""
    enhancer = check_measurable(model)
    name, heads = _shipped_name(enhancer), nearest_heads(enhancer, device)
    advice = (
        "train its own with `dfbank train --init CHECKPOINT --task waves`, then `--task labels`"
    )
    if heads is None:
        raise DfbankError(f"the measuring heads of {name} do not fit this model: {advice}")
    if not _is_own(heads, signature_of(enhancer)):
        warnings.warn(
            f"this model has been trained further than {name}, whose measuring heads may no "
            f"longer suit it: {advice}",
            stacklevel=4,
        )
    return heads


def nearest_heads(enhancer: PilotDenoiser, device: torch.device) -> MeasuringHeads | None:
    """Of today's heads and release 3's, those that learned on the most similar weights, if any."""
    own, related = signature_of(enhancer), []
    for name in (f"{_shipped_name(enhancer)}-{suffix}" for suffix in ("heads", "heads-3")):
        heads = _heads(name, CPU)
        if enhancer.network.hidden_width != heads.inputs or own.shape != heads.signature.shape:
            continue
        if own.is_meta or _is_own(heads, own := own.cpu()):
            return _heads(name, device)
        if (similarity := float(torch.cosine_similarity(own, heads.signature, 0))) >= RELATED:
            related.append((similarity, name))
    return _heads(max(related)[1], device) if related else None


def _shipped_name(enhancer: PilotDenoiser) -> str:
    return "enhancer-small" if enhancer.can_stream else "enhancer"


def _is_own(heads: MeasuringHeads, signature: torch.Tensor) -> bool:
    return signature.to(heads.signature).allclose(heads.signature, rtol=0.01, atol=1e-6)


@cache
def _heads(name: str, device: torch.device) -> MeasuringHeads:
    with torch.inference_mode(False):
        heads = restore(shipped_weights(name), False).eval().to(device)
    assert isinstance(heads, MeasuringHeads)
    return heads


def shipped_weights(name: str) -> Path:
    """The checkpoint of a learned method: inside an installed package, beside a checkout's."""
    package, name = Path(__file__).parents[1], VARIANTS.get(name, [name])[0]
    for root in (package, package.parent):
        if (path := root / "checkpoints" / f"{name}.safetensors").is_file():
            return path
    raise DfbankError(f"the weights of {name} are missing: reinstall dfbank")
