"""The ``trust`` protocol: does a model know where it is wrong, and see a ventricular run?"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from dfbank.evaluation.field.material import Material
from dfbank.evaluation.field.strips import FIELD_FS
from dfbank.functional import add_noise

LEVELS_DB = (-18, -12, -6, 0, 6)
LOWEST_DB_FOR_FALSE_RUNS = -6
# A second's squared error, over its strip's variance.
WRONG_ABOVE, RIGHT_BELOW = 0.5, 0.05


class Enhanced(Protocol):
    """A denoised signal with its model's error and flags, in four arrays shaped like the input."""

    @property
    def clean(self) -> Any: ...
    @property
    def error(self) -> Any: ...
    @property
    def trusted(self) -> Any: ...
    @property
    def ventricular_run(self) -> Any: ...


def trust(enhance: Callable[[np.ndarray, float], Enhanced], material: Material) -> dict[str, float]:
    """Percentages. One that has nothing to count, as when no second is wrong, is NaN.

    ``enhance(x, fs)`` gets ``(strips, time)``. Without ventricular strips their columns are
    left out.
    """
    ecgs = material.ecgs.samples
    covered, errors, trusted, false_runs = [], [], [], []
    for level, noisy in zip(LEVELS_DB, noisy_ecgs(material), strict=True):
        result = enhance(noisy, FIELD_FS)
        miss = result.clean - ecgs
        miss = miss - miss.mean(-1, keepdims=True)
        covered.append(_percent(np.abs(miss) <= 2 * result.error))
        errors.append(_by_second(np.square(miss)) / ecgs.var(-1, keepdims=True))
        trusted.append(_by_second(result.trusted) > 0.5)
        if level >= LOWEST_DB_FOR_FALSE_RUNS:
            false_runs.append(result.ventricular_run)
    error, is_trusted = np.array(errors), np.array(trusted)
    row = {
        "least_covered_pct": min(covered),
        "most_covered_pct": max(covered),
        "wrong_yet_trusted_pct": _percent(is_trusted[error > WRONG_ABOVE]),
        "right_yet_flagged_pct": _percent(~is_trusted[error < RIGHT_BELOW]),
        "false_runs_pct": _percent(np.array(false_runs)),
    }
    if material.ventricular:
        runs = enhance(material.ventricular.samples, FIELD_FS)
        row["runs_marked_pct"] = _percent(runs.ventricular_run)
        row["runs_unmarked_yet_trusted_pct"] = _percent(runs.trusted & ~runs.ventricular_run)
    return row


def noisy_ecgs(material: Material) -> list[np.ndarray]:
    """The clean ECGs with real noise, at each of ``LEVELS_DB``."""
    ecgs = material.ecgs.samples
    noise = material.mixed_noise(len(ecgs))
    return [add_noise(ecgs, noise, level) for level in LEVELS_DB]


def _by_second(x: np.ndarray) -> np.ndarray:
    return x.reshape(len(x), -1, FIELD_FS).mean(-1)


def _percent(flags: np.ndarray) -> float:
    return 100 * float(flags.mean()) if flags.size else float("nan")
