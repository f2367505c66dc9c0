"""What a run learns from, and how it is judged on the way."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from torch.utils.data import Dataset

from dfbank.datasets.physionet import data_folder, read_noise
from dfbank.datasets.split import NOISE_KINDS, NOISE_SAMPLES
from dfbank.evaluation.stress import Method, gains, stress
from dfbank.evaluation.windows import Windows, cut_noise, read_references
from dfbank.training import own_data
from dfbank.training.config import Config
from dfbank.training.examples.corpus import Corpus, read_ectopics, read_records
from dfbank.training.examples.mixtures import Batch, Mixtures
from dfbank.training.qt_beats import QTBeats


class Task(NamedTuple):
    """Batches by step, a validation whose ``score`` should rise, and where the data is from."""

    batches: Dataset[Batch]
    validate: Callable[[Method], dict[str, float]]
    sources: dict[str, Any]


def make_task(config: Config, data: Path | None) -> Task:
    """The user's own recordings replace PhysioNet's on the clean side, the noise side or both."""
    if config.task != "stress":
        beats = QTBeats(data_folder(data), int(config.task[2:]), config.batch_size, config.seed)
        return Task(beats, beats.validate, beats.sources)

    sources: dict[str, Any] = {}
    if config.noise:
        noise, held_out = own_data.read_noise(config.noise, config.fs)
        sources["noise"] = "the user's own"
    else:
        noise, held_out = (read_noise(data_folder(data), part) for part in ("train", "validation"))
        span = NOISE_SAMPLES["train"]
        sources["noise"] = (
            f"nstdb {', '.join(NOISE_KINDS)}, samples {span.start} to {span.stop - 1}"
        )
    if config.clean:
        records, references = own_data.read_clean(config.clean, config.fs)
    else:
        records = read_records(data_folder(data))
        references = read_references(data_folder(data), "validation")
    sources["records"] = {database: list(named) for database, named in records.items()}
    sources["validation_records"] = sorted(set(references.records))
    windows = Windows(**vars(references), noise=cut_noise(held_out, len(references.reference)))

    def validate(method: Method) -> dict[str, float]:
        if config.noise:  # it is all of one kind
            return {"score": float(gains(method, windows, "em").mean())}
        return stress(method, windows)

    noise = {kind: samples.astype("float32") for kind, samples in noise.items()}
    corpus = Corpus(records, noise, read_ectopics(records))
    batches = Mixtures(corpus, config.batch_size, config.seed, config.dropouts)
    return Task(batches, validate, sources)
