"""The settings of a training run."""

import codecs
import json
import math
import re
import shlex
import tomllib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin

from dfbank.catalogue import WITH_UNCERTAINTY, check_precision, methods
from dfbank.errors import DfbankError

PATHS = ("clean", "noise", "recordings")
MODEL_KEYS = ("init", "method", "settings")
# What a resumed run may change.
ADJUSTABLE = ("steps", "stop_at", "validate_every", "precision", "compile", *PATHS)
# The defaults for a model that is already trained. The full learning rate would undo its training,
# and so would a loss that no longer counts the ST level.
FINE_TUNING: dict[str, Any] = {"learning_rate": 3e-4, "st_weight": 0.25}


class Task(NamedTuple):
    """What a task allows in a config. ``tasks.py`` has its data and its loss.

    Attributes:
        accepts: those of ``OPTIONAL`` that it can use.
        is_field: whether its examples are those for real use, with many kinds of noise.
        trains_head: whether it trains a measuring head, on an enhancer that stays frozen.
    """

    accepts: tuple[str, ...] = ()
    is_field: bool = False
    trains_head: bool = False


OPTIONAL = (*PATHS, "teacher")
TASKS = {
    "stress": Task(("clean", "noise", "teacher")),
    "field": Task(OPTIONAL, is_field=True),
    "second-stage": Task(("clean", "noise"), is_field=True),
    "waves": Task(trains_head=True),
    "labels": Task(trains_head=True),
    "qt1": Task(),
    "qt2": Task(),
}


@dataclass(frozen=True)
class Config:
    """Everything that decides the weights. Equal configs give equal weights on one CPU.

    Attributes:
        method: what to train, starting from the paper's settings or from random weights.
        settings: arguments for the method's constructor.
        init: a checkpoint or shipped model to start from instead.
        task: ``field`` for real use, ``second-stage`` for the enhancer's second stage alone,
            ``stress`` for NSTDB's noise only, ``waves`` or ``labels`` for a head of
            ``dfbank.measure``, or a version of the QT benchmark on its own split.
        clean: the user's clean recordings, or folders of them, in place of PhysioNet's.
        noise: the same for noise.
        recordings: the user's noisy recordings, in place of both: ECGs and noise are extracted.
        fs: their rate, where the files state none.
        steps: length of the run, which the learning-rate schedule is laid over.
        batch_size: windows in a step on each device.
        devices: GPUs, or CPU processes, that each draw their own batches and share the gradients.
        nodes: machines with so many devices each.
        keep_start: the share of the starting weights in the result, which is then their average
            with the trained ones. That keeps more of what the model knew.
        stop_at: end the run at this step, before its schedule does.
        dropouts: the share of windows that get gaps or flat spans, or hold noise alone.
        st_weight: how much the ST level's error counts, beside the whole signal's at 1.
        compile: compile the network first, which needs a C++ compiler on a CPU.
        broad_noise: false leaves ``field`` with NSTDB's noise alone, for the ablation.
        quiet_targets: false lets ``field`` draw clean ECGs from noisy recordings too, for the same.
        teacher: a shipped enhancer to distil from: the target moves halfway to its estimate.
        plain_share: the share of ``field``'s windows that are drawn as for ``stress``. Without
            any, a model evens out more of how one beat differs from the next.
        shrinkage_weight: scales the costs for shrunken beats and waves. 0 leaves the SNR alone.
        ventricular_weight: a further cost, in dB, for losing the whole of a ventricular run.
    """

    method: str = "enhancer"
    settings: dict[str, Any] = field(default_factory=dict)
    init: str | None = None
    task: str = "stress"
    clean: list[str] = field(default_factory=list)
    noise: list[str] = field(default_factory=list)
    fs: float | None = None
    steps: int = 10_000
    batch_size: int = 16
    devices: int = 1
    learning_rate: float = 2e-3
    dropouts: float = 0.0
    st_weight: float = 0.0
    seed: int = 0
    validate_every: int = 1000
    precision: str = "float32"
    compile: bool = False
    recordings: list[str] = field(default_factory=list)
    broad_noise: bool = True
    quiet_targets: bool = True
    teacher: str | None = None
    plain_share: float = 0.0
    nodes: int = 1
    stop_at: int | None = None
    keep_start: float = 0.0
    shrinkage_weight: float = 1.0
    ventricular_weight: float = 0.0

    def __post_init__(self) -> None:
        for each in fields(self):
            if not _is_instance(value := getattr(self, each.name), each.type):
                kind = getattr(each.type, "__name__", each.type)
                raise DfbankError(f"{each.name} must be of type {kind}, not {value!r}")
        if self.task not in TASKS:
            raise DfbankError(f"unknown task {self.task!r}: choose from {', '.join(TASKS)}")
        for name in OPTIONAL:
            if getattr(self, name) and name not in TASKS[self.task].accepts:
                raise DfbankError(
                    f"the task {self.task} has no use for {name}: drop --{name}, or change --task"
                )
        if TASKS[self.task].trains_head and not self.init:
            raise DfbankError(f"the task {self.task} trains a head of an enhancer: give --init")
        if self.recordings and (self.clean or self.noise):
            raise DfbankError("--recordings gives both ECGs and noise: drop --clean and --noise")
        if self.recordings and self.plain_share:
            raise DfbankError("--recordings has no use for NSTDB's noise: drop --plain-share")
        if self.teacher is not None and self.teacher not in WITH_UNCERTAINTY:
            raise DfbankError(
                f"{self.teacher!r} cannot teach: choose {' or '.join(WITH_UNCERTAINTY)}"
            )
        for name in ("steps", "batch_size", "devices", "nodes", "learning_rate", "validate_every"):
            if not 0 < getattr(self, name) < math.inf:
                raise DfbankError(f"{name} must be above zero, not {getattr(self, name)}")
        for name in ("dropouts", "st_weight", "plain_share", "keep_start"):
            if not 0 <= getattr(self, name) <= 1:
                raise DfbankError(f"{name} must be from 0 to 1, not {getattr(self, name)}")
        for name in ("shrinkage_weight", "ventricular_weight"):
            if not 0 <= getattr(self, name) < math.inf:
                raise DfbankError(f"{name} must be 0 or more, not {getattr(self, name)}")
        if not 0 <= self.seed < 2**32:
            raise DfbankError(f"the seed must be from 0 to {2**32 - 1}, not {self.seed}")
        if self.keep_start and not self.init:
            raise DfbankError("--keep-start averages with the weights of --init: give that too")
        if self.stop_at is not None and self.stop_at < 1:
            raise DfbankError(f"stop_at must be above zero, not {self.stop_at}")
        object.__setattr__(self, "precision", check_precision(self.precision))

    @property
    def last_step(self) -> int:
        return min(self.stop_at or self.steps, self.steps)

    @property
    def is_field(self) -> bool:
        return TASKS[self.task].is_field

    def shareable(self) -> dict[str, Any]:
        """The settings without the paths of the user's recordings, which can name people."""
        return {name: value for name, value in asdict(self).items() if name not in PATHS}

    def command(self) -> str:
        """A command line that repeats the run, less its folders."""
        words = ["dfbank train", f"--init {self.init}" if self.init else f"--method {self.method}"]
        words += [
            f"--set {shlex.quote(f'{name}={json.dumps(value)}')}"
            for name, value in self.settings.items()
        ]
        words += [f"--{name} ..." for name in PATHS if getattr(self, name)]
        words += [f"--task {self.task}"] * (self.task != "stress")
        names = ["steps", "batch_size", "learning_rate", "seed", "validate_every", "precision"]
        rare = [
            "devices",
            "nodes",
            "stop_at",
            "keep_start",
            "dropouts",
            "st_weight",
            "teacher",
            "plain_share",
            "shrinkage_weight",
            "ventricular_weight",
        ]
        for name in names + [name for name in rare if getattr(self, name) != getattr(Config, name)]:
            words.append(f"--{name.replace('_', '-')} {getattr(self, name)}")
        words += ["--no-broad-noise"] * (not self.broad_noise)
        words += ["--no-quiet-targets"] * (not self.quiet_targets)
        return " ".join(words + ["--compile"] * self.compile)


def make_config(settings: dict[str, Any], begun: Mapping[str, Any] | None = None) -> Config:
    """A config with the ``FINE_TUNING`` defaults if it starts from trained weights.

    ``begun`` is the stored config of a run that goes on, which keeps the defaults that it had.
    """
    defaults: dict[str, Any] = {}
    if settings.get("init") and not TASKS.get(str(settings.get("task")), Task()).trains_head:
        defaults = {name: (begun or {}).get(name, x) for name, x in FINE_TUNING.items()}
    if settings.get("recordings"):
        defaults["task"] = "field"
    return Config(**defaults | settings)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        is_wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        values = tomllib.loads(
            "\n".join(raw.decode("utf-16" if is_wide else "utf-8-sig").splitlines())
        )
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise DfbankError(f"{path} is not TOML in UTF-8 ({error}): correct it") from error
    if not values:
        raise DfbankError(f"{path} holds no settings: fill it in, or leave it out")
    return values


def read_stages(path: Path) -> list[dict[str, Any]]:
    """The settings in a TOML file: of its one run, or of each of its ``[[stages]]``.

    Keys above the stages count for all of them, and paths count from the file's own folder.
    """
    values = read_toml(path)
    if "stages" not in values:
        return [checked_settings(values, path)]
    stages = values.pop("stages")
    if not stages or not _is_instance(stages, list[dict]):
        raise DfbankError(f"{path}: give each stage as a table under [[stages]]")
    found = []
    for number, stage in enumerate(stages):
        if not re.fullmatch(r"[\w-]+", name := str(stage.pop("name", "stage"))):
            raise DfbankError(f"{path}: name a stage with letters, digits and dashes, not {name!r}")
        if number and stage.keys() & {"init", "method"}:
            raise DfbankError(f"{path}: {name} starts from the stage before: drop init and method")
        shared = {key: x for key, x in values.items() if not number or key not in MODEL_KEYS}
        found.append(checked_settings(shared | stage, path, number > 0) | {"name": name})
    return found


def checked_settings(values: dict[str, Any], path: Path, has_start: bool = False) -> dict[str, Any]:
    """A run's settings from the file at ``path``, with its paths counted from there."""
    known = [each.name for each in fields(Config)]
    if unknown := [name for name in values if name not in known]:
        raise DfbankError(f"{path} has no use for {unknown[0]!r}: choose from {', '.join(known)}")
    make_config(values | ({"init": "the stage before"} if has_start else {}))
    for name in set(values) & set(PATHS):
        values[name] = [str(path.parent / each) for each in values[name]]
    if "init" in values and values["init"] not in [each.name for each in methods()]:
        values["init"] = str(path.parent / values["init"])
    return values


def shortened(settings: dict[str, Any], fraction: float) -> dict[str, Any]:
    """The settings of a run with a fraction of the steps."""
    if not 0 < fraction <= 1:
        raise DfbankError(f"the fraction must be above 0 and at most 1, not {fraction}")
    counts = {"steps": Config.steps, "validate_every": Config.validate_every} | settings
    names = counts.keys() & {"steps", "stop_at", "validate_every"}
    return settings | {name: math.ceil(fraction * counts[name]) for name in names}


def _is_instance(value: object, kind: Any) -> bool:
    if get_origin(kind) is list:
        return isinstance(value, list) and all(isinstance(each, get_args(kind)) for each in value)
    if get_origin(kind) is dict:
        return isinstance(value, dict)
    if isinstance(value, bool):
        return kind is bool
    return isinstance(value, kind) or (isinstance(value, int) and isinstance(0.0, kind))
