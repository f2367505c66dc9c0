"""The methods by name. Importing this does not import torch, so the command line starts fast."""

import os
import sys
import warnings
from collections.abc import Iterable
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Literal, NamedTuple

from dfbank.errors import DfbankError, explain

DEFAULT_METHOD = "enhancer"


class Method(NamedTuple):
    """A method's name, its kind, and what it does.

    The kinds are a paper as published, a model of ours with trained weights, another author's
    method to compare with, and a user's.
    """

    name: str
    kind: Literal["frozen", "learned", "baseline", "registered"]
    summary: str


METHODS = {
    method.name: method
    for method in (
        Method("filterbank", "frozen", "Attenuates 31 of 32 bands outside the QRS (Afonso)"),
        Method("wavelet", "frozen", "Thresholds a stationary wavelet transform (Pham)"),
        Method("wavelet-wiener", "frozen", "Wiener gain from a wavelet pilot (Pham)"),
        Method("adaptive-wavelet-wiener", "frozen", "wavelet-wiener, set by the local SNR (Pham)"),
        Method("tf-wiener", "frozen", "Weighs each beat against its neighbours (Sayeed)"),
        Method("motion-wiener", "frozen", "Wiener gain for heart rate during exercise (Li)"),
        Method("filterbank-learned", "learned", "filterbank with trained masks and filters"),
        Method(
            "wavelet-wiener-learned",
            "learned",
            "wavelet-wiener with trained thresholds and filters",
        ),
        Method("tf-wiener-learned", "learned", "tf-wiener with a trained window and weights"),
        Method("cascade", "learned", "Those three layers trained in a row; gains only"),
        Method("enhancer-small", "learned", "A faster enhancer that can stream"),
        Method("enhancer-live", "learned", "A causal enhancer that streams within 0.35 s"),
        Method("enhancer-nstdb", "learned", "An enhancer for NSTDB's noise alone, to compare with"),
        Method("enhancer", "learned", "A network sets the bank's gains and adds a pilot (default)"),
        Method("enhancer-cautious", "learned", "enhancer, keeping more and leaving more noise in"),
        Method("highpass", "baseline", "Zero-phase high-pass at 0.5 Hz"),
        Method("bandpass", "baseline", "Zero-phase band-pass, with notches at 50 and 60 Hz"),
        Method("median", "baseline", "Subtracts the baseline that two running medians find"),
        Method("bayes-shrink", "baseline", "Wavelet shrinkage by BayesShrink (Chang)"),
        Method("nlm", "baseline", "Non-local means (Tracey and Miller)"),
        Method("emd", "baseline", "Thresholds an empirical mode decomposition (Kopsinis)"),
        Method("eks", "baseline", "Extended Kalman smoother on a model of the beat (Sameni)"),
        Method("fcn-dae", "baseline", "Convolutional autoencoder (Chiang), with our weights"),
        Method("deepfilter", "baseline", "Multibranch network (Romero), with our weights"),
    )
}
TRAINED_BASELINES = ("fcn-dae", "deepfilter")
# The methods whose weights come with the package.
SHIPPED = (*(name for name in METHODS if METHODS[name].kind == "learned"), *TRAINED_BASELINES)
# Those of them that are another's weights with other settings.
VARIANTS = {"enhancer-cautious": ("enhancer", {"cautious": True})}
# The module that a method needs, where only an extra installs it.
EXTRA_MODULES = {"emd": "PyEMD"}
# Those that ``register_model`` has added.
USER_METHODS: dict[str, Method] = {}
PLUGIN_GROUP = "dfbank.models"
# What ``import_models`` has imported, in a form that another process can import too.
IMPORTED: list[str] = []

COMPOSITES = (
    "mean", "median", "hybrid", "trimmed", "incremental", "incremental-percentage", "filterbank",
    "tf-wiener", "tf-wiener-original", "tf-wiener-varying", "tf-wiener-direct", "tf-wiener-ideal",
)  # fmt: skip
DEFAULT_DETECTOR = "enhancer"
DETECTORS = (
    "enhancer",
    "enhancer-cautious",
    "enhancer-small",
    "enhancer-live",
    "enhancer-nstdb",
    "filterbank",
)
# The methods that estimate their own error.
WITH_UNCERTAINTY = ("enhancer", "enhancer-small", "enhancer-live")
FORMATS = ("wfdb", "edf", "bdf", "csv", "xlsx", "npy", "npz", "mat")
# Each precision's name, and what else it is called. Lightning's word comes last.
PRECISIONS = {"float32": ("32", "fp32", "32-true"), "bfloat16": ("bf16", "bf16-mixed")}
# Another package's default, which only ``evaluate`` knows by name.
NEUROKIT = "neurokit2"
PROTOCOLS = {
    "field": "Field benchmark: SNR gain in dB",
    "truth": "What survives the removal of real noise",
    "conduction": "P waves that do not follow the beats: the share kept",
    "live": "A stream, from second 5 on: SNR gain in dB, and its delay in seconds",
    "trust": "Whether a model knows where it is wrong, in percent",
    "long": "Waves kept, and SNR in dB, under minutes of electrode motion",
    "episodes": "A passing ST depression in noise: the share kept, and the false change in µV",
    "ward": "Intensive-care recordings with no noise added: SNR gain in dB",
    "stress": "Stress benchmark: SNR gain in dB",
    "fidelity": "Fidelity probes",
    "beats": "Beat detection, in percent",
    "intervals": "Errors of PR, QRS and QT against cardiologists' marks, in ms",
    "labels": "Ventricular and supraventricular beats found, in percent",
    "rhythm": "Atrial fibrillation found, and the windows that are given a PR, in percent",
    "alarms": "Intensive-care alarms before which their event is listed, in percent",
    "leads": "Twelve leads at 500 Hz: SNR gain in dB, and what one lead does to another",
    "mains": "Fall of mains hum in dB, by SNR",
    "qt": "QT benchmark, both versions",
    "qt1": "QT benchmark, version 1",
    "qt2": "QT benchmark, version 2",
}


def methods() -> list[Method]:
    """Every method that ``denoise`` and ``load`` take by name. ``emd`` needs its extra.

    >>> methods()[0].name, methods()[0].kind
    ('filterbank', 'frozen')
    """
    load_plugins()
    absent = [name for name, module in EXTRA_MODULES.items() if find_spec(module) is None]
    return [each for each in (METHODS | USER_METHODS).values() if each.name not in absent]


@cache
def load_plugins() -> None:
    """Import the modules that installed packages offer as entry points, to register models.

    It is always all of them, so that no name in a checkpoint chooses what runs.
    """
    from importlib.metadata import entry_points

    for plugin in entry_points(group=PLUGIN_GROUP):
        try:
            plugin.load()
        except Exception as error:  # one broken package must not stop the rest
            warnings.warn(f"the plugin {plugin.name} failed: {explain(error)}", stacklevel=2)


def import_models(modules: Iterable[str]) -> None:
    """Import modules that register models: by name, from the working folder too, or by path."""
    for module in modules:
        file = Path(module if module.endswith(".py") else f"{module}.py").absolute()
        folder, name = (file.parent, file.stem) if file.is_file() else (Path.cwd(), module)
        if module.endswith(".py") and not file.is_file():
            raise DfbankError(f"there is no file {module} to import: check the path")
        if str(folder) not in sys.path:
            sys.path.insert(0, str(folder))
        try:
            import_module(name)
        except Exception as error:
            raise DfbankError(f"importing {module} failed: {explain(error)}") from error
        if (found := str(file) if file.is_file() else module) not in IMPORTED:
            IMPORTED.append(found)


def check_method(method: str | os.PathLike[str]) -> str | Path:
    """A known name as it is, or a checkpoint as a path."""
    if isinstance(method, str) and (method in METHODS or method in USER_METHODS):
        return method
    if isinstance(method, str | os.PathLike):
        path = Path(method)
        if path.is_file():
            return path
        if path.suffix in (".safetensors", ".ckpt"):
            raise DfbankError(f"there is no checkpoint {path}: check the path")
    names = [each.name for each in methods()]
    if method in names:
        return str(method)
    raise DfbankError(
        f"unknown method {str(method)!r}: choose from {', '.join(names)}, "
        "give the path of a .safetensors checkpoint, or import the module that registers it"
    )


def check_composite(method: str) -> str:
    if method not in COMPOSITES:
        raise DfbankError(f"unknown composite {method!r}: choose from {', '.join(COMPOSITES)}")
    return method


def check_detector(method: str | os.PathLike[str]) -> str | Path:
    """A detector's name as it is, or an enhancer's checkpoint as a path."""
    if method not in DETECTORS and not Path(method).is_file():
        raise DfbankError(
            f"unknown beat detector {str(method)!r}: choose from {', '.join(DETECTORS)}, "
            "or give the path of an enhancer's checkpoint"
        )
    return check_method(method)


def check_format(name: str) -> str:
    if (kind := name.lower().lstrip(".")) not in FORMATS:
        raise DfbankError(f"unknown format {name!r}: choose from {', '.join(FORMATS)}")
    return kind


def check_precision(precision: object) -> str:
    """The name of a precision that is given by any of its names, or as torch's dtype."""
    text = str(precision).removeprefix("torch.")
    for name, others in PRECISIONS.items():
        if text in (name, *others):
            return name
    raise DfbankError(f"unknown precision {text!r}: choose {' or '.join(PRECISIONS)}")
