"""``dfbank.evaluate``: any methods on any protocol."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from dfbank.catalogue import PROTOCOLS
from dfbank.data.databases.physionet import data_folder
from dfbank.data.recordings import Recordings
from dfbank.errors import DfbankError
from dfbank.evaluation.candidate import Candidate, MethodError
from dfbank.evaluation.own import SYNTHETIC, OwnBench
from dfbank.evaluation.protocols import Bench
from dfbank.evaluation.qt import seen_test_records
from dfbank.evaluation.results import Results
from dfbank.evaluation.stress import LEVELS_DB
from dfbank.runtime.devices import Device, check_device
from dfbank.seeding import seeded

Folder = str | os.PathLike[str]
AnyBench = Bench | OwnBench

# Synthetic signals can stand in for these, which measure a gain and nothing else.
GAIN_PROTOCOLS = ("field", "stress")
# The defaults of the options for a user's own recordings. A protocol has its own, fixed values.
OWN_OPTIONS = {"fs": None, "snr_db": LEVELS_DB, "window_s": 10, "windows": 8, "highpass": True}


class ScoringWarning(UserWarning):
    """Data was absent or synthetic, or a method failed."""


def evaluate(
    methods: Any,
    protocol: str | Sequence[str] | None = None,
    data: Folder | None = None,
    *,
    part: Literal["test", "validation"] = "test",
    clean: Recordings = None,
    noise: Any = None,
    fs: float | None = None,
    snr_db: Sequence[float] | float = LEVELS_DB,
    window_s: float = 10,
    windows: int = 8,
    highpass: bool = True,
    seed: int = 0,
    device: Device = None,
) -> Results:
    """Score methods window by window, on a benchmark or on your own recordings.

    A method that fails, or returns the wrong shape, gets a row that says so and a warning. The
    others go on. With no data at all, the signals are synthetic, and a warning says that.

    Args:
        methods: a dict from names of your choice to methods, a list of methods, or one. Each is a
            name from ``dfbank.methods()``, ``neurokit2``, a checkpoint's path, a module, or a
            function ``(x, fs)`` of arrays ``(..., time)``.
        protocol: one or several of the benchmarks. By default, ``stress``.
        data: the folder that ``dfbank data`` downloaded. By default, ``$DFBANK_DATA``.
        part: tune on ``validation``, and report on ``test``.
        clean: your own clean recordings in place of a protocol, one for each person: as for
            ``NoisyECG``, or a dict of them by name. The arguments from here to ``highpass`` are
            for these and for synthetic signals; a protocol refuses them.
        noise: as for ``NoisyECG``, or a dict of such by name. Each meets every window. By default
            there are four synthetic kinds.
        fs: the rate of the arrays. By default, that of the first clean file.
        snr_db: the levels.
        window_s, windows: the length of a window, and the most that one recording gives.
        highpass: high-pass the clean recordings at 0.5 Hz first, as the benchmarks do. Otherwise
            removing their own wander counts as error.
        seed: for the draws of your own or synthetic noise, and for a model that samples.
        device: where modules compute. By default where they are, and names on the CPU.
    """
    target = None if device is None else check_device(device)
    candidates = {name: Candidate(each, target) for name, each in named(methods).items()}
    options = {
        "fs": fs, "snr_db": snr_db, "window_s": window_s, "windows": windows, "highpass": highpass,
        "seed": seed,
    }  # fmt: skip
    bench, protocols = open_bench(protocol, data, part, clean, noise, options)
    results = Results.concat(
        score(name, candidate, bench, each, seed)
        for each in protocols
        for name, candidate in candidates.items()
    )
    warn_about(results)
    return results


def named(methods: Any) -> dict[str, Any]:
    """Methods by name. Those in a list go by their own, with a number if it is taken."""
    if isinstance(methods, Mapping):
        found = {str(name): each for name, each in methods.items()}
    else:
        found = {}
        for each in methods if isinstance(methods, list | tuple) else [methods]:
            is_text = isinstance(each, str | os.PathLike)
            name = str(each) if is_text else getattr(each, "__name__", type(each).__name__)
            found[f"{name} {len(found) + 1}" if name in found else name] = each
    if not found or not all(name.strip() and name.isprintable() for name in found):
        raise DfbankError("give at least one method, and name each with printable text")
    return found


def check_protocols(protocol: str | Iterable[str] | None) -> list[str]:
    protocols = [protocol] if isinstance(protocol, str) else list(dict.fromkeys(protocol or ()))
    if unknown := [name for name in protocols if name not in PROTOCOLS]:
        raise DfbankError(f"unknown protocol {unknown[0]!r}: choose from {', '.join(PROTOCOLS)}")
    return protocols or ["stress"]


def open_bench(
    protocol: str | Sequence[str] | None,
    data: Folder | None,
    part: Literal["test", "validation"],
    clean: Recordings = None,
    noise: Any = None,
    options: dict[str, Any] | None = None,
) -> tuple[AnyBench, list[str]]:
    """The benchmarks, the user's recordings or synthetic ones, and the protocols to run there."""
    protocols, options = check_protocols(protocol), options or {}
    if part not in ("test", "validation"):
        raise DfbankError(f"the part is test or validation, not {part!r}")
    if not 0 <= options.get("seed", 0) < 2**32:
        raise DfbankError(f"the seed must be from 0 to {2**32 - 1}, not {options['seed']}")
    if clean is not None:
        if protocol or data is not None or part != "test":
            raise DfbankError(
                "clean recordings take the place of a protocol, its data and its part: drop one"
            )
        bench = OwnBench.of(clean, noise, **options)
        return bench, [bench.name]
    if noise is not None:
        raise DfbankError("your own noise needs clean recordings to be added to: give those too")
    if data is None and not os.environ.get("DFBANK_DATA") and {*protocols} <= {*GAIN_PROTOCOLS}:
        return OwnBench.synthetic(part, **options), [SYNTHETIC]
    if not isinstance(data, str | os.PathLike | None):
        raise DfbankError("data is the folder of the benchmarks: give your recordings as clean=")
    for name, default in OWN_OPTIONS.items():
        if not np.array_equal(options.get(name, default), default):  # type: ignore[arg-type]
            where = "data" if data is not None else "$DFBANK_DATA"
            raise DfbankError(
                f"{name} does not apply to the benchmarks in {where}, whose protocols are fixed: "
                "drop it, or give clean recordings to score on"
            )
    return Bench(Path(data_folder(data)), part), protocols


def score(
    name: str, candidate: Candidate, bench: AnyBench, protocol: str, seed: int = 0
) -> Results:
    """One method on one protocol. A fault in the data is raised, and one in the method noted."""
    candidate.samples, candidate.seconds = 0, 0.0
    try:
        with seeded(seed):
            parameters = candidate.parameters
            found = bench.scores(protocol, name, candidate)
    except MethodError as error:
        return failed(name, protocol, str(error))
    parts = {title: scores.rows for title, scores in found.items()}
    rows = pd.concat(parts, names=["method", None]).reset_index(0).reset_index(drop=True)
    rows["error"] = pd.Series(dtype=object)
    rows.insert(1, "protocol", protocol)
    figures = {protocol: {title: scores.figures for title, scores in found.items()}}
    cost = {"parameters": parameters, "samples": candidate.samples, "seconds": candidate.seconds}
    notes = list(bench.shortfalls(protocol))
    if protocol in ("qt", "qt1", "qt2") and (seen := seen_test_records(candidate.model)):
        notes.append(
            f"{name} was trained on {len(seen)} of the QT benchmark's test records, so its score "
            "there does not compare with others: train it on the task qt1 or qt2"
        )
    return Results(rows, figures, {name: cost}, notes)


def failed(name: str, protocol: str, error: str) -> Results:
    rows = pd.DataFrame({"method": [name], "protocol": protocol, "error": error})
    return Results(rows, {protocol: {}}, {name: {}})


def failures(results: Results) -> list[str]:
    rows = results.rows.dropna(subset="error").drop_duplicates(["method", "protocol", "error"])
    return [f"{row.method} failed on {row.protocol}: {row.error}" for row in rows.itertuples()]


def warn_about(results: Results) -> None:
    for line in [*results.notes, *failures(results)]:
        warnings.warn(line, ScoringWarning, stacklevel=3)
