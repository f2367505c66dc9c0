"""The classes that a checkpoint can name, and the description that rebuilds a module.

A description is plain data: ``{"architecture": name, "settings": arguments}``. Arguments that are
modules are described in turn. Building from one only ever calls a registered class.
"""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from torch import nn

from dfbank.catalogue import METHODS, USER_METHODS, Method, load_plugins
from dfbank.errors import DfbankError
from dfbank.nn.base import Denoiser

Description = dict[str, Any]
ModuleType = TypeVar("ModuleType", bound=type[nn.Module])

ARCHITECTURES: dict[str, type[nn.Module]] = {}
_NAMES: dict[type, str] = {nn.Sequential: "sequential"}
_ARGUMENTS = "_dfbank_arguments"


class UnknownModelError(DfbankError):
    """A description names a class that is not registered."""


class Part(nn.Module):
    """A module that checkpoints can hold inside a model, but that is no method by itself."""

    def arguments(self) -> dict[str, Any]:
        """What the constructor needs to build it as it now is."""
        return {}


def built_in(name: str) -> Callable[[ModuleType], ModuleType]:
    """Register one of dfbank's own classes."""

    def register(cls: ModuleType) -> ModuleType:
        ARCHITECTURES[name], _NAMES[cls] = cls, name
        cls.architecture = name  # type: ignore[attr-defined]
        return cls

    return register


def register_model(name: str) -> Callable[[ModuleType], ModuleType]:
    """A class decorator that makes your model a method, under ``name``.

    ``save``, ``load``, ``train`` and the commands then know it. Checkpoints store the name and
    the constructor's arguments, which must be numbers, text, lists or dicts of those, or
    registered modules. A command finds the class through ``--import my_module``, or through an
    entry point of the group ``dfbank.models``.
    """
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w-]*", name):
        raise DfbankError(
            'give the model a name of letters, digits and dashes, as in @register_model("my-net")'
        )

    def register(cls: ModuleType) -> ModuleType:
        if not (isinstance(cls, type) and issubclass(cls, nn.Module)):
            raise DfbankError(f"{name} must be a subclass of dfbank.nn.Denoiser or nn.Module")
        known = ARCHITECTURES.get(name)
        # The same class may be defined again, as when a notebook's cell is run twice.
        is_again = known and (known.__module__, known.__name__) == (cls.__module__, cls.__name__)
        if name in METHODS or (known and not is_again):
            raise DfbankError(f"the name {name!r} is taken: choose another")
        _record_arguments(built_in(name)(cls))
        if not issubclass(cls, Part):
            summary = (cls.__doc__ or cls.__name__).strip().partition("\n")[0]
            USER_METHODS[name] = Method(name, "registered", summary)
        return cls

    return register


def _record_arguments(cls: type[nn.Module]) -> None:
    """Those of this very constructor: a subclass may pass others on to its parent, or none."""
    init = cls.__init__
    signature = inspect.signature(init)

    @functools.wraps(init)
    def recording(self: nn.Module, *positional: Any, **named: Any) -> None:
        init(self, *positional, **named)
        bound = signature.bind(self, *positional, **named)
        bound.apply_defaults()
        arguments: dict[str, Any] = {}
        for key, value in list(bound.arguments.items())[1:]:
            kind = signature.parameters[key].kind
            if kind == inspect.Parameter.VAR_KEYWORD:
                arguments |= value
            elif kind != inspect.Parameter.VAR_POSITIONAL or value:
                arguments[key] = value
        vars(self)[_ARGUMENTS] = arguments
        if isinstance(self, Denoiser):
            self.settings = self.settings | arguments

    cls.__init__ = recording  # type: ignore[method-assign]


def uncompiled(module: nn.Module) -> nn.Module:
    """The module that ``torch.compile`` wrapped, or else this one."""
    return dict(module.named_children()).get("_orig_mod", module)


def describe(module: nn.Module) -> Description:
    """What rebuilds a module, but for its weights."""
    if isinstance(module, nn.Module):
        module = uncompiled(module)
    if type(module) not in _NAMES:
        raise DfbankError(
            f"{type(module).__name__} cannot be saved, as loading could not rebuild it: put "
            '@dfbank.register_model("my-net") above its class, or above an nn.Module of your own '
            "that holds it"
        )
    if _ARGUMENTS in vars(module):
        arguments = vars(module)[_ARGUMENTS]
    elif isinstance(module, nn.Sequential):
        arguments = {"layers": dict(module._modules)}
    else:
        assert isinstance(module, Denoiser | Part)
        arguments = module.arguments()
    return {"architecture": _NAMES[type(module)], "settings": _as_data(arguments, module)}


def _as_data(value: Any, owner: nn.Module) -> Any:
    if isinstance(value, nn.Module):
        return describe(value)
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _as_data(each, owner) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_as_data(each, owner) for each in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    raise DfbankError(
        f"{type(owner).__name__} cannot be saved, as a checkpoint cannot hold its argument of type "
        f"{type(value).__name__}: have its constructor take numbers, text, or lists of them"
    )


def construct(value: Any) -> Any:
    """The module that a description describes. Other data comes back with its modules built."""
    if isinstance(value, list):
        return [construct(each) for each in value]
    if not isinstance(value, dict):
        return value
    if value.keys() != {"architecture", "settings"}:
        return {key: construct(each) for key, each in value.items()}
    return find_class(value["architecture"])(**construct(value["settings"]))


def find_class(name: str) -> type[nn.Module]:
    if name not in ARCHITECTURES:
        load_plugins()
    if name not in ARCHITECTURES:
        raise UnknownModelError(
            f"the model {str(name)[:60]!r} is not registered: import the module that defines it "
            "(on the command line, --import MODULE), or if it is one of dfbank's, upgrade dfbank"
        )
    return ARCHITECTURES[name]
