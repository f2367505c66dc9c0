"""What an ablation compares, from whatever form the user gave it in."""

import copy
import inspect
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from torch import nn

from dfbank.catalogue import NEUROKIT, check_method
from dfbank.errors import DfbankError
from dfbank.nn.registry import build, buildable, load
from dfbank.seeding import seeded
from dfbank.training.config import Config, checked_settings, make_config, read_toml


@dataclass(frozen=True)
class Variant:
    """One row of an ablation.

    Attributes:
        settings: those of ``Config`` in which it differs from the others.
        source: a module, a factory or a function. Without one, the settings name the model.
    """

    settings: dict[str, Any]
    source: Any = None

    @classmethod
    def of(cls, label: str, given: Any) -> Self:
        settings = dict(given) if isinstance(given, Mapping) else {"model": given}
        source = settings.pop("model", None)
        check_names(settings, f"the variant {label!r}")
        if isinstance(source, str | os.PathLike) and source != NEUROKIT:
            is_new = check_method(source) in buildable()
            return cls({"method" if is_new else "init": str(source)} | settings)
        if not (callable(source) or source == NEUROKIT or (source is None and settings)):
            raise DfbankError(
                f"the variant {label!r} must be a function that makes a model, a module, a "
                f"method's name or a dict of settings, not {given!r:.60}"
            )
        if source is not None and (clash := settings.keys() & {"method", "init", "settings"}):
            raise DfbankError(f"the variant {label!r} has its own model: drop {clash.pop()!r}")
        return cls(settings, source)

    def config(
        self, shared: dict[str, Any], seed: int, begun: Mapping[str, Any] | None = None
    ) -> Config:
        """By default a run is validated once, so that every variant counts at its last step."""
        settings = shared | self.settings | {"seed": seed}
        return make_config({"validate_every": settings["steps"]} | settings, begun)

    def make(self, config: Config) -> Any:
        """The method before training. The seed decides any random weights."""
        with seeded(config.seed):
            if self.source is None and config.init:
                return load(config.init, learnable=True)
            if self.source is None:
                return build(config.method, True, **config.settings)
            if isinstance(self.source, nn.Module):
                return copy.deepcopy(self.source)
            if self.source == NEUROKIT:
                return self.source
            if _takes(self.source):
                return _made(self.source())
            return _made(self.source(config.seed)) if _takes_seed(self.source) else self.source


def check_names(settings: Mapping[str, Any], owner: str) -> None:
    known = [each.name for each in fields(Config) if each.name != "seed"]
    if unknown := [name for name in settings if name not in known]:
        raise DfbankError(f"{owner} has no use for {unknown[0]!r}: choose from {', '.join(known)}")


def read_variants(path: Path) -> dict[str, dict[str, Any]]:
    """A TOML file with a table of settings for each variant. Keys above them count for all."""
    values = read_toml(path)
    tables = {k: v for k, v in values.items() if isinstance(v, dict) and k != "settings"}
    if not tables:
        raise DfbankError(f"{path} has no variants: give each a table, such as [wide]")
    shared, variants = {k: v for k, v in values.items() if k not in tables}, {}
    for label, table in tables.items():
        settings = shared | table
        parent = {"init": settings["init"]} if str(settings.get("init")) in variants else {}
        variants[label] = checked_settings(settings, path) | parent
    return variants


def folder_name(label: str) -> str:
    """
    >>> folder_name("no gains / wide")
    'no-gains-wide'
    """
    return re.sub(r"[^\w.]+", "-", label).strip(".-")[:80] or "variant"


def _takes(function: Callable[..., Any], *arguments: Any) -> bool:
    try:
        inspect.signature(function).bind(*arguments)
    except (TypeError, ValueError):
        return False
    return True


def _takes_seed(function: Callable[..., Any]) -> bool:
    return _takes(function, 0) and not _takes(function, 0, 0)


def _made(model: Any) -> Any:
    if not callable(model):
        raise DfbankError(f"its function must return a model, not {model!r:.60}")
    return model
