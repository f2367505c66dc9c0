"""``dfbank.ablate``: train variants on equal terms, with several seeds, and score them."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from torch import nn

from dfbank.data.recordings import Recordings
from dfbank.errors import DfbankError, explain
from dfbank.evaluation.cache import score_once
from dfbank.evaluation.candidate import Candidate
from dfbank.evaluation.evaluate import AnyBench, failed, named, open_bench, warn_about
from dfbank.evaluation.results import Results
from dfbank.runtime.devices import Device, check_device
from dfbank.training.config import Config
from dfbank.training.state import MODEL_FILE, stored_run
from dfbank.training.studies import begun_task, enhancer_variants
from dfbank.training.trainers import OnBenchmarks, OnDataset, Trainer, synthetic_data
from dfbank.training.variants import Variant, check_names, folder_name

SCORES = "scores"
SYNTHETIC_TRAINING = "No data was given to train on, so training was on synthetic ECGs and noise."


def ablate(
    variants: Any = None,
    data: Any = None,
    seeds: int | Sequence[int] = 3,
    steps: int = 3000,
    out: str | os.PathLike[str] | None = None,
    *,
    protocol: str | Sequence[str] | None = None,
    part: Literal["test", "validation"] = "test",
    clean: Recordings = None,
    noise: Any = None,
    fs: float | None = None,
    device: Device = None,
    **settings: Any,
) -> Results:
    """Train each variant with each seed, on the same batches, and score it.

    The rows have a ``seed``, and the summary gives the spread over seeds beside the interval over
    people. A variant that fails gets a row that says so, and the others go on.

    Args:
        variants: a dict by name, or a list. By default, the enhancer less each of its parts. Each
            is a function that makes a model, from no arguments or from the seed; a module, which
            is copied; a method's name or a checkpoint; or a dict of ``settings`` of its own, with
            one of those as ``model``. Its ``init`` may name an earlier variant. What has nothing
            to train, such as a frozen layer or a function ``(x, fs)``, is only scored.
        data: the folder that ``dfbank data`` downloaded, by default ``$DFBANK_DATA``; or a dataset
            to train on, as for ``dfbank.train``. With neither, the signals are synthetic.
        seeds: how many, or which.
        steps: the length of each run.
        out: a folder for the runs and the results. The same call again goes on where it stopped.
        protocol, part, clean, noise, fs: what to score on, as for ``dfbank.evaluate``.
        device: where to train and score. By default, on a CUDA GPU if there is one.
        settings: those of ``dfbank train``, for all variants, such as ``learning_rate``,
            ``batch_size`` and ``precision``. The ``task`` is ``field`` unless you give another.
    """
    is_folder = isinstance(data, str | os.PathLike | None)
    has_folder = is_folder and bool(data or os.environ.get("DFBANK_DATA"))
    if variants is None and not has_folder:
        raise DfbankError("the built-in study needs the data folder: give data=, or your variants")
    if variants is None:
        begun = "field" if out is None else begun_task(Path(out))
        usual = enhancer_variants(steps, settings.pop("task", begun))
        variants = {label: usual[label] | settings for label in usual}
    study = Study.of(variants, seeds, steps, settings)
    target = check_device(device or "auto")
    folder = data if is_folder and clean is None else None
    bench, protocols = open_bench(protocol, folder, part, clean, noise, {"fs": fs})
    if has_folder:
        trainer: Trainer = OnBenchmarks(data and Path(data), target)
    else:
        trainer = OnDataset(synthetic_data() if is_folder else data, target)
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        results = Results.concat(study.run(trainer, bench, protocols, home))
        results.notes += [SYNTHETIC_TRAINING] * (is_folder and not has_folder)
        if out is not None:
            results.save(home, reference=next(iter(study.variants)))
    warn_about(results)
    return results


@dataclass
class Study:
    """Variants by label, their seeds, and the settings that they share."""

    variants: dict[str, Variant]
    seeds: list[int]
    shared: dict[str, Any]

    @classmethod
    def of(
        cls, variants: Any, seeds: int | Iterable[int], steps: int, settings: Mapping[str, Any]
    ) -> "Study":
        """Everything is checked here, before the first run takes its time."""
        check_names(settings, "ablate")
        numbers = list(range(seeds) if isinstance(seeds, int) else seeds)
        if not numbers or len(set(numbers)) < len(numbers):
            raise DfbankError(f"seeds must be a count from 1, or different numbers, not {seeds}")
        parsed = {label: Variant.of(label, each) for label, each in named(variants).items()}
        study = cls(parsed, numbers, {"task": "field", "steps": steps, **settings})
        taken = {SCORES: "the scores"}
        for label, seed in ((label, seed) for label in parsed for seed in numbers):
            parsed[label].config(study.shared, seed)
            name = study.folder(label, seed).name.casefold()
            if (other := taken.setdefault(name, repr(label))) != repr(label):
                raise DfbankError(f"{label!r} and {other} would share a folder: rename one")
        return study

    def folder(self, label: str, seed: int) -> Path:
        """A run's, within the study's."""
        return Path(folder_name(label) + f"-seed-{seed}" * (seed != self.seeds[0]))

    def run(
        self, trainer: Trainer, bench: AnyBench, protocols: Sequence[str], out: Path
    ) -> Iterator[Results]:
        """Each run's results on each protocol. All variants have one seed before any has two."""
        for seed in self.seeds:
            for label in self.variants:
                method = self._trained(label, seed, trainer, out)
                for protocol in protocols:
                    if isinstance(method, Exception):
                        results = failed(label, protocol, explain(method))
                    else:
                        results = score_once(label, method, bench, protocol, out / SCORES)
                    results.rows.insert(2, "seed", seed)
                    yield results

    def _config(self, label: str, seed: int, out: Path) -> Config:
        begun, labels = stored_run(out / self.folder(label, seed))["config"], list(self.variants)
        config = self.variants[label].config(self.shared, seed, begun)
        if config.init is None or config.init not in labels[: labels.index(label)]:
            return config
        return replace(config, init=str(out / self.folder(config.init, seed) / MODEL_FILE))

    def _trained(self, label: str, seed: int, trainer: Trainer, out: Path) -> Candidate | Exception:
        variant, config = self.variants[label], self._config(label, seed, out)
        folder = out / self.folder(label, seed)
        try:
            model = variant.make(config)
        except Exception as error:  # a user's code may raise anything
            return error
        if isinstance(model, nn.Module) and any(p.requires_grad for p in model.parameters()):
            is_own = variant.source is not None or isinstance(trainer, OnDataset)
            trainer.prepare(config, model if is_own else None, folder)
            try:
                model = trainer.run(config, model, is_own, folder)
            except OSError:
                raise
            except Exception as error:
                return error
        return Candidate(model, trainer.device)
