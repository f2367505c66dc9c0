"""Programs rely on every line of ``public_api.txt``. Lines may be added, but none changed.

An argument can be added at the end, or by keyword, with a default.
"""

import inspect
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import typer.main

import dfbank
from dfbank.catalogue import COMPOSITES, FORMATS, PROTOCOLS
from dfbank.cli.main import app

PINNED = Path(__file__).with_name("public_api.txt")
API_PAGE = (Path(__file__).parents[1] / "docs/api.md").read_text()
MODULES = [
    import_module(f"dfbank{name}")
    for name in (
        "", ".plot", ".transforms", ".nn", ".functional", ".metrics", ".losses", ".training",
        ".data", ".data.noise", ".data.variations",
    )
]  # fmt: skip
METHODS = {
    "Stream": ("push", "flush"),
    **dict.fromkeys(dfbank.transforms.__all__, ("inverse",)),
    **dict.fromkeys(("NoisyECG", "NoisyECGDataModule"), ("from_physionet",)),
    **dict.fromkeys(("Enhancer", "SmallEnhancer"), ("estimate",)),
    "LiveEnhancer": ("estimate", "step"),
    **dict.fromkeys(("TFWienerAverage", "SNRLoss", "MorphologyLoss"), ("forward",)),
    "Denoiser": ("tunables",),
    "Results": (
        "summary", "to_csv", "to_markdown", "to_latex", "plot", "only", "save", "load", "concat",
    ),
    "Stage": ("prepare", "forward"),
    "Loss": ("on_batch",),
    "Strip": ("add", "train"),
    "Variation": ("apply",),
}  # fmt: skip
# These are subclassed or handed to the user, who does not call their constructors.
NOT_CALLED = ("DfbankError", "Estimate", "Loss", "Results", "Stage")


def callables():
    for module in MODULES:
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                if name not in NOT_CALLED:
                    yield f"{module.__name__}.{name}", value
                for method in METHODS.get(name, ()):
                    yield f"{module.__name__}.{name}.{method}", getattr(value, method)


def layers():
    return {m.name: type(dfbank.load(m.name)) for m in dfbank.methods() if m.kind == "frozen"}


def signature(function, without=("self",)):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    return found.replace(
        parameters=[p for p in bare if p.name not in without], return_annotation=found.empty
    )


def interface():
    yield from (f"{module.__name__}.{name}" for module in MODULES for name in module.__all__)
    yield from (f"dfbank.nn.Estimate {each}" for each in enumerate(dfbank.nn.Estimate._fields))
    forwards = [(f"load({name!r})", layer.forward) for name, layer in layers().items()]
    for name, function in [*callables(), *forwards]:
        yield f"{name}()"
        for place, each in enumerate(signature(function).parameters.values()):
            yield f"{name}({place if each.kind == each.POSITIONAL_OR_KEYWORD else '*'}: {each})"
    for name, layer in layers().items():
        yield from (f"setting {name} {each}" for each in signature(layer).parameters.values())
    choices = {
        "method": [method.name for method in dfbank.methods()],
        "composite": COMPOSITES,
        "format": FORMATS,
        "protocol": PROTOCOLS,
    }
    yield from (f"{kind} {name}" for kind, names in choices.items() for name in names)
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        for each in command.params:
            default = "required" if each.required else f"= {each.default!s}"
            for flag in (*each.opts, *each.secondary_opts):
                yield " ".join(f"$ dfbank {name} {flag} {default}".split())


def test_the_interface_is_the_pinned_one():
    pinned, found = set(PINNED.read_text().splitlines()), set(interface())
    assert not pinned - found, "users' programs need these"
    assert not found - pinned, "if these are meant to last, add them to public_api.txt"


def test_the_api_page_gives_every_signature():
    for name, function in callables():
        assert f"{name.split('.')[-1]}{signature(function)}`" in API_PAGE
    for name, layer in layers().items():
        assert f"| `{name}` | `{layer.__name__}(" in API_PAGE
    for command in typer.main.get_command(app).commands:
        assert f"`{command}`" in API_PAGE.partition("## Commands")[2]


def test_results_have_the_attributes_on_the_api_page(tmp_path):
    np.save(tmp_path / "x.npy", x := np.random.default_rng(0).standard_normal(1000))
    recording = dfbank.read(tmp_path / "x.npy", 250)
    results = {
        "Stream": [dfbank.Stream(250)],
        "analyse": [dfbank.analyse(x, 250)],
        "heart_rate": [dfbank.heart_rate(x, 250)],
        "read": [recording, recording.ecg[0]],
        "methods": dfbank.methods()[:1],
        "load": [dfbank.load("enhancer")],
    }
    for name, objects in results.items():
        row = re.search(rf"^\| `{name}\(.*?\| (.*)", API_PAGE, re.M)[1]
        for result, text in zip(objects, row.split("A channel"), strict=True):
            assert (attributes := re.findall(r"`\.(\w+)", text))
            assert all(hasattr(result, each) for each in attributes)
