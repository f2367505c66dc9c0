"""What a run learns from, and how it is judged on the way."""

from pathlib import Path
from typing import Any, NamedTuple

from torch.utils.data import Dataset

from dfbank.datasets.physionet import data_folder, read_noise, record_names
from dfbank.datasets.sources import where_to_get
from dfbank.datasets.split import ECG_DATABASES, NOISE_KINDS, NOISE_SAMPLES
from dfbank.errors import DfbankError
from dfbank.evaluation.field.material import read_material
from dfbank.evaluation.windows import Windows, cut_noise, read_references
from dfbank.rates import FS
from dfbank.training import own_data, validation
from dfbank.training.config import Config
from dfbank.training.examples.corpus import Corpus, harvest_noise, read_episodes, read_records
from dfbank.training.examples.intensive_care import read_intensive_care
from dfbank.training.examples.mixtures import Batch, Mixtures, Recipe
from dfbank.training.noisy_data import harvest_recordings
from dfbank.training.qt_beats import QTBeats

FIELD_HEARTS = ("chapman", "ptbxl")
FIELD_SOURCES = (*FIELD_HEARTS, "vfdb", "cinc2017", "cinc2015")


class Task(NamedTuple):
    """Batches by step, their validation, where the data is from, and what it lacks."""

    batches: Dataset[Batch]
    validate: validation.Validation
    sources: dict[str, Any]
    notes: tuple[str, ...] = ()


class Sources(NamedTuple):
    """A task before its examples are mixed. Runs that differ in nothing else can share it."""

    corpus: Corpus
    validate: validation.Validation
    description: dict[str, Any]
    notes: tuple[str, ...] = ()


def make_task(
    config: Config, data: Path | None, is_joint: bool = False, sources: Sources | None = None
) -> Task:
    """``is_joint`` says whether the model can learn from several leads of one heart."""
    if config.task.startswith("qt"):
        beats = QTBeats(data_folder(data), int(config.task[2:]), config.batch_size, config.seed)
        return Task(beats, lambda denoise: beats.validate(lambda x: denoise(x, FS)), beats.sources)
    corpus, validate, description, notes = sources or read_sources(config, data)
    recipe = Recipe(
        dropouts=config.dropouts,
        broad_noise=config.is_field and config.broad_noise,
        quiet_targets=config.is_field and config.quiet_targets,
        plain_share=config.plain_share * config.is_field,
        is_joint=is_joint and config.task == "field",
        has_long=config.task == "second-stage",
    )
    return Task(
        Mixtures(corpus, config.batch_size, config.seed, recipe), validate, description, notes
    )


def read_sources(config: Config, data: Path | None) -> Sources:
    """The user's own recordings replace PhysioNet's on the clean side, the noise side or both."""
    if config.recordings:
        corpus, hearts, held_out = harvest_recordings(config.recordings, config.fs)
        said = {"noise": "harvested from the user's own", "records": _names(corpus)}
        return Sources(corpus, validation.on_own(hearts, held_out, True), said)

    description: dict[str, Any] = {}
    if config.noise:
        noise, unseen = own_data.read_noise(config.noise, config.fs)
        description["noise"] = "the user's own"
    else:
        noise, unseen = (read_noise(data_folder(data), part) for part in ("train", "validation"))
        span = NOISE_SAMPLES["train"]
        description["noise"] = (
            f"nstdb {', '.join(NOISE_KINDS)}, samples {span.start} to {span.stop - 1}"
        )
    if config.clean:
        records, references = own_data.read_clean(config.clean, config.fs)
    else:
        records = read_records(data_folder(data), ECG_DATABASES + FIELD_HEARTS * config.is_field)
        references = read_references(data_folder(data), "validation")
    windows = Windows(**vars(references), noise=cut_noise(unseen, len(references.reference)))
    corpus = Corpus(records, {kind: samples.astype("float32") for kind, samples in noise.items()})
    description |= {"records": _names(corpus), "validation_records": sorted(set(windows.records))}

    if config.noise:  # it is all of one kind
        corpus.noise["own"] = corpus.noise["em"]
        validate = validation.on_own(windows.reference, windows.noise["em"], config.is_field)
        return Sources(corpus, validate, description)
    if config.clean or not config.is_field:
        return Sources(corpus, validation.on_nstdb(windows), description)
    return _with_field_data(data_folder(data), corpus, windows, description)


def _with_field_data(
    data: Path, corpus: Corpus, windows: Windows, description: dict[str, Any]
) -> Sources:
    """Add ventricular rhythms, harvested noise and the field twin, where the folder has them."""
    ward = read_intensive_care(data)
    harvested, episodes = harvest_noise(data, corpus.records, ward.disturbed), read_episodes(data)
    records = corpus.records | ({"cinc2015": ward.ecgs} if ward.ecgs else {})
    if ward.ecgs or ward.events:
        description["records"]["cinc2015"] = record_names(data, "cinc2015", "train")
    if episodes:
        description["records"]["vfdb"] = list(episodes)
    description["harvested_minutes"] = {
        kind: round(track.shape[-1] / FS / 60) for kind, track in harvested.items()
    }
    notes = [
        f"Training without {database}: {where_to_get(data, database)}"
        for database in FIELD_SOURCES
        if not record_names(data, database, "train")
    ]
    try:
        validate = validation.on_field(windows, read_material(data, "validation"))
    except DfbankError as error:
        validate = validation.on_nstdb(windows)
        notes.append(f"Validating on NSTDB alone, as {error}")
    corpus = Corpus(records, corpus.noise | harvested, episodes, list(ward.events.values()))
    return Sources(corpus, validate, description, tuple(notes))


def _names(corpus: Corpus) -> dict[str, list[str]]:
    return {database: list(named) for database, named in corpus.records.items()}
