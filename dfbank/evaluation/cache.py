"""Keep a method's results, so that a long study goes on where it stopped."""

import hashlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from dfbank.data.synthetic import synthetic_ecg, synthetic_noise
from dfbank.errors import DfbankError
from dfbank.evaluation.candidate import Candidate, MethodError
from dfbank.evaluation.evaluate import AnyBench, failures, score
from dfbank.evaluation.own import OwnBench
from dfbank.evaluation.results import Results, write_results
from dfbank.nn.fingerprint import fingerprint
from dfbank.rates import FS
from dfbank.seeding import seeded
from dfbank.version import __version__

PROBE_S = 10


def score_once(
    name: str, candidate: Candidate, bench: AnyBench, protocol: str, folder: Path
) -> Results:
    """``score``, or what it gave before for the same model on the same data.

    A function has no weights to be known by, and a failure may pass: neither is kept.
    """
    try:
        model = candidate.model
    except MethodError:
        model = None
    if model is None:
        return score(name, candidate, bench, protocol)
    digest = hashlib.sha256(repr((__version__, name, _data(bench, protocol))).encode())
    digest.update(fingerprint(model) + _response(candidate))
    kept = folder / f"{protocol}-{digest.hexdigest()[:16]}"
    with suppress(DfbankError):
        return Results.load(kept)
    results = score(name, candidate, bench, protocol)
    if not failures(results):
        write_results(results, kept)
    return results


def _response(candidate: Candidate) -> bytes:
    """The output for a fixed input, which shows changes that the fingerprint cannot see."""
    noise = synthetic_noise(PROBE_S, FS)
    is_burst = np.abs(np.arange(len(noise)) / FS - PROBE_S / 2) < 0.7
    # Some stages act only in a quiet recording, and only on what stands out of it.
    x = synthetic_ecg(PROBE_S, FS)[0] + noise * [[0.2], [0.002]] + noise * is_burst * [[0], [0.2]]
    with suppress(MethodError), seeded(0):
        return candidate.clean(x, FS).tobytes()
    return b""


def _data(bench: AnyBench, protocol: str) -> object:
    if not isinstance(bench, OwnBench):
        return str(bench.data.resolve()), bench.part, bench.shortfalls(protocol)
    samples = hashlib.sha256(np.array([bench.clean, *bench.noise.values()]).tobytes())
    return samples.hexdigest(), bench.records, list(bench.noise), bench.fs, bench.levels_db
