"""The settings of a training run."""

import json
import math
import shlex
from dataclasses import dataclass, field
from typing import Any

from dfbank.errors import DfbankError

PRECISIONS = ("32-true", "bf16-mixed")


@dataclass(frozen=True)
class Config:
    """Everything that decides the weights. Equal configs give equal weights on one machine.

    Attributes:
        method: what to train, starting from the paper's settings or from random weights.
        settings: arguments for the method's constructor.
        init: a checkpoint or shipped model to start from instead.
        steps: length of the run, which the learning-rate schedule is laid over.
        compile: compile the enhancer's network first, which needs a C++ compiler on a CPU.
    """

    method: str = "enhancer"
    settings: dict[str, Any] = field(default_factory=dict)
    init: str | None = None
    steps: int = 10_000
    batch_size: int = 16
    learning_rate: float = 2e-3
    seed: int = 0
    validate_every: int = 1000
    precision: str = "32-true"
    compile: bool = False

    def __post_init__(self) -> None:
        for name in ("steps", "batch_size", "learning_rate", "validate_every"):
            if not 0 < getattr(self, name) < math.inf:
                raise DfbankError(f"{name} must be above zero, not {getattr(self, name)}")
        if not 0 <= self.seed < 2**32:
            raise DfbankError(f"the seed must be from 0 to {2**32 - 1}, not {self.seed}")
        if self.precision not in PRECISIONS:
            raise DfbankError(
                f"unknown precision {self.precision!r}: choose {' or '.join(PRECISIONS)}"
            )

    def command(self) -> str:
        """A command line that repeats the run, less its folders."""
        words = ["dfbank train", f"--init {self.init}" if self.init else f"--method {self.method}"]
        words += [
            f"--set {shlex.quote(f'{name}={json.dumps(value)}')}"
            for name, value in self.settings.items()
        ]
        for name in ("steps", "batch_size", "learning_rate", "seed", "validate_every", "precision"):
            words.append(f"--{name.replace('_', '-')} {getattr(self, name)}")
        return " ".join(words + ["--compile"] * self.compile)
