"""What a configured run learns from, and how it is validated."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dfbank.data.corpus import own
from dfbank.data.corpus.corpus import Corpus
from dfbank.data.corpus.noisy_recordings import split_recordings
from dfbank.data.corpus.reading import FIELD_SOURCES, read_corpus, read_records
from dfbank.data.databases.physionet import data_folder, read_noise, record_names
from dfbank.data.databases.sources import where_to_get
from dfbank.data.databases.split import NOISE_KINDS, NOISE_SAMPLES
from dfbank.data.examples.mixtures import Mixing, Mixtures
from dfbank.data.variations import Alternans, default_variations
from dfbank.errors import DfbankError
from dfbank.evaluation.field.material import read_material
from dfbank.evaluation.windows import References, Windows, cut_noise, read_references
from dfbank.rates import FS
from dfbank.training.batches import Batches, MixedBatches
from dfbank.training.config import Config
from dfbank.training.heads import OnMarks, read_examples
from dfbank.training.qt_beats import QTData
from dfbank.training.validation import OnField, OnNSTDB, OnOwn, OnQT, Validation

# The network cannot tell odd beats from even ones, so alternans is left to the second stage.
SECOND_STAGE_ALTERNANS = Alternans(p=0.35)


class Sources(NamedTuple):
    """A task's training data and validation, a description of both, and notes on absent data.

    Runs with the same ``sources_key`` can share them.
    """

    corpus: Any
    validation: Validation
    description: dict[str, Any]
    notes: tuple[str, ...] = ()


def sources_key(config: Config) -> object:
    task = "field" if config.is_field else config.task
    return task, config.fs, *map(tuple, (config.clean, config.noise, config.recordings))


def mixed_batches(
    config: Config, sources: Sources, is_joint: bool, has_long: bool = False
) -> Batches:
    """Clean ECGs with noise added. ``is_joint`` says whether some hearts get several leads."""
    mixing = Mixing(
        dropouts=config.dropouts,
        broad_noise=config.is_field and config.broad_noise,
        quiet_targets=config.is_field and config.quiet_targets,
        plain_share=config.plain_share * config.is_field,
    )
    variations = [
        SECOND_STAGE_ALTERNANS if has_long and isinstance(each, Alternans) else each
        for each in default_variations()
    ]
    mixtures = Mixtures(sources.corpus, mixing, variations)
    return MixedBatches(
        mixtures, config.batch_size, config.seed, is_joint and config.is_field, has_long
    )


def read_qt(version: int, _: Config, data: Path | None) -> Sources:
    beats = QTData(data_folder(data), version)
    return Sources(beats, OnQT(beats.validation), beats.description)


def read_marked(config: Config, data: Path | None) -> Sources:
    """The recordings with wave boundaries or beat labels, for a measuring head."""
    examples = read_examples(folder := data_folder(data), config.task)
    records = {name: list(each) for name, each in examples.delineated.items()}
    said = {"noise": "that of the field task", "records": records or _names(examples.corpus)}
    return Sources(examples, OnMarks.of(config.task, folder), said)


def read_ecgs_and_noise(config: Config, data: Path | None) -> Sources:
    """The user's own recordings replace PhysioNet's on the clean side, the noise side or both."""
    if config.recordings:
        corpus, clean, noise, sources, are_recordings = split_recordings(
            config.recordings, config.fs
        )
        said = {"noise": "extracted from the user's own", "records": _names(corpus)}
        return Sources(corpus, OnOwn(clean, noise, True, sources, are_recordings), said)
    if config.clean or config.noise:
        return _partly_own(config, data)
    folder = data_folder(data)
    corpus = read_corpus(folder, config.is_field)
    windows = _windows(read_references(folder, "validation"), read_noise(folder, "validation"))
    description = _description(corpus, windows)
    if not config.is_field:
        return Sources(corpus, OnNSTDB(windows), description)
    if "cinc2015" in corpus.records or corpus.events:
        description["records"]["cinc2015"] = record_names(folder, "cinc2015", "train")
    if corpus.rhythms:
        description["records"]["vfdb"] = list(corpus.rhythms)
    description["extracted_minutes"] = {
        kind: round(track.shape[-1] / FS / 60)
        for kind, track in corpus.noise.items()
        if kind not in NOISE_KINDS
    }
    notes = [
        f"Training without {database}: {where_to_get(folder, database)}"
        for database in FIELD_SOURCES
        if not record_names(folder, database, "train")
    ]
    try:
        validation: Validation = OnField(windows, read_material(folder, "validation"))
    except DfbankError as error:
        validation = OnNSTDB(windows)
        notes.append(f"Validating on NSTDB alone, as {error}")
    return Sources(corpus, validation, description, tuple(notes))


def _partly_own(config: Config, data: Path | None) -> Sources:
    if config.noise:
        noise, unseen = own.read_noise(config.noise, config.fs)
        noise["own"] = noise["em"]  # it is all of one kind
    else:
        noise, unseen = (read_noise(data_folder(data), part) for part in ("train", "validation"))
    if config.clean:
        records, clean, names = own.read_clean(config.clean, config.fs)
        references = References(clean, names, *[[np.empty(0)] * len(names)] * 2)
    else:
        records = read_records(data_folder(data), config.is_field)
        references = read_references(data_folder(data), "validation")
    corpus = Corpus(records, {kind: samples.astype("float32") for kind, samples in noise.items()})
    windows = _windows(references, unseen)
    description = _description(corpus, windows)
    if not config.noise:
        return Sources(corpus, OnNSTDB(windows), description)
    validation = OnOwn(windows.reference, windows.noise["em"], config.is_field)
    return Sources(corpus, validation, description | {"noise": "the user's own"})


def _windows(references: References, noise: dict[str, np.ndarray]) -> Windows:
    return Windows(**vars(references), noise=cut_noise(noise, len(references.reference)))


def _description(corpus: Corpus, windows: Windows) -> dict[str, Any]:
    span = NOISE_SAMPLES["train"]
    return {
        "noise": f"nstdb {', '.join(NOISE_KINDS)}, samples {span.start} to {span.stop - 1}",
        "records": _names(corpus),
        "validation_records": sorted(set(windows.records)),
    }


def _names(corpus: Corpus) -> dict[str, list[str]]:
    return {database: list(named) for database, named in corpus.records.items()}
