import json
import shutil
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import dfbank
from dfbank.data.corpus.reading import read_corpus
from dfbank.data.databases.split import part_of, record_lists
from dfbank.evaluation.windows import read_windows
from dfbank.functional import add_noise
from dfbank.losses import SNRLoss
from dfbank.nn.checkpoint import read_tensors
from dfbank.nn.registry import build
from dfbank.training import configured, run
from dfbank.training.config import Config
from dfbank.training.objectives import Distilled
from dfbank.training.run import Machine
from dfbank.training.state import load_state
from dfbank.training.tasks import make_batches, read_sources

SMALL = {"width": 32, "core_width": 32, "depth": 1}
FLAGS = [word for name, value in SMALL.items() for word in ("--set", f"{name}={value}")]
# Written out again, so that a slip in the package's own list cannot pass.
TEST_RECORDS = """
100 103 105 111 113 117 118 119 121 123 200 202 210 212 213 214 219 221 222 228 231 232 233 234
"""
FIELD_TEST_RECORDS = [
    "chapman/*/01/01[45]/*",
    "vfdb/421",
    "cinc2017/A02*",
    "cinc2011/*",
    "wearable/*",
    f"cinc2015/{record_lists()['cinc2015_ward'][0]}",
]


def trained(folder, data, **changes):
    config = Config(**{"settings": SMALL, "steps": 6, "batch_size": 2} | changes)
    return read_tensors(configured.run(config, folder, data, Machine("cpu")), "model")


def same(first, second):
    return all(torch.equal(first[name], second[name]) for name in first)


def scores(folder):
    metadata = read_tensors(folder / "state.safetensors", "training state")[1]
    return dict(json.loads(metadata["run"])["history"]["scores"])


def spoil(data, patterns):
    for pattern in patterns:
        headers = list(data.glob(f"{pattern}.hea"))
        assert headers
        for header in headers:
            header.write_text("unreadable")


def spoil_noise(data, start, stop):
    for file in (data / "nstdb").glob("*.dat"):
        frames = np.fromfile(file, "<i2").reshape(-1, 2)
        frames[start:stop] = -32768  # WFDB's missing sample, which reads as NaN
        frames.tofile(file)


@contextmanager
def swapping_parameters():
    """Parameters then stay the same objects on ``meta``, as they do on a GPU."""
    torch.__future__.set_swap_module_params_on_conversion(True)
    try:
        yield
    finally:
        torch.__future__.set_swap_module_params_on_conversion(False)


def test_the_split():
    assert {part_of("mitdb", name) for name in TEST_RECORDS.split()} == {"test"}
    barred = [("mitdb", "201"), ("mitdb", "119_copy"), ("qtdb", "sel100"), ("qtdb", "sel233")]
    assert [part_of(*record) for record in barred] == [None] * 4


@pytest.mark.parametrize("task", ["stress", "field"])
def test_no_test_record_or_noise_reaches_training_or_validation(small_data, tmp_path, task):
    """With every test record unreadable and all test noise NaN, a run is the same to the bit."""
    data = shutil.copytree(small_data, tmp_path / "data")
    barred = [f"mitdb/{name}" for name in [*TEST_RECORDS.split(), "201"]]
    for record in [*barred, "qtdb/sel103", "qtdb/sel221"]:
        (data / f"{record}.hea").write_text("unreadable")
    spoil(data, FIELD_TEST_RECORDS)
    spoil_noise(data, 432_000, None)

    assert all(np.isfinite(noise).all() for noise in read_corpus(data, True).noise.values())
    first, second = (
        trained(tmp_path / name, folder, task=task)[0]
        for name, folder in (("a", data), ("b", small_data))
    )
    assert same(first, second)
    assert scores(tmp_path / "a") == scores(tmp_path / "b")


def test_the_field_corpus_reads_every_source_and_no_validation_record(small_data, tmp_path):
    data = shutil.copytree(small_data, tmp_path / "data")
    spoil(data, ["chapman/*/01/013/*", "ptbxl/*/*/00007_hr", "vfdb/419", "cinc2017/A01304"])
    corpus = read_corpus(data, True)
    counts = {name: len(named) for name, named in corpus.records.items()}
    assert counts == {"mitdb": 1, "qtdb": 1, "ludb": 1, "chapman": 2, "ptbxl": 1, "cinc2015": 1}
    assert (list(corpus.rhythms), list(corpus.events)) == (["418"], ["a443l"])
    assert set(corpus.noise) == {
        "bw",
        "em",
        "ma",
    }  # the rest has half a minute, which is too little


def test_the_field_task_goes_on_with_the_four_nstdb_databases(cli, small_data, tmp_path):
    for name in ("nstdb", "mitdb", "qtdb", "ludb"):
        shutil.copytree(small_data / name, tmp_path / "data" / name)
    flags = ("--data", tmp_path / "data", "-o", tmp_path / "run", "--steps", 2, "--batch-size", 4)
    status, output, _ = cli("train", *FLAGS, "--set", "judges=true", "--set", "joint=true", *flags)
    assert status == 0
    assert "Training without vfdb" in output
    assert "Validating on NSTDB alone" in output


def test_validation_is_held_out_of_training(small_data, tmp_path):
    data = shutil.copytree(small_data, tmp_path / "data")
    spoil_noise(data, 388_800, 432_000)
    corpus, validation = read_corpus(data, False), read_windows(data, "validation")
    assert all(np.isfinite(noise).all() for noise in corpus.noise.values())
    assert np.isnan(validation.noise["em"]).all()
    assert [name for names in corpus.records.values() for name in names] == ["101", "sel16265", "1"]
    assert set(validation.records) == {"qtdb/sel38"}


def test_the_seed_decides_the_weights(small_data, tmp_path):
    first, second = (trained(tmp_path / str(seed), small_data, seed=seed)[0] for seed in (1, 2))
    assert not same(first, second)


def test_a_run_stopped_by_the_clock_resumes_to_the_same_weights(cli, small_data, tmp_path):
    out = ("-o", tmp_path / "run", "--data", small_data, "--device", "cpu")
    _, output, _ = cli("train", *out, *FLAGS, "--steps", 6, "--batch-size", 2, "--minutes", 1e-6)
    assert "step 1 of 6" in output
    assert cli("train", *out, "--resume")[0] == 0
    trained(tmp_path / "whole", small_data)
    states = [tmp_path / name / "state.safetensors" for name in ("run", "whole")]
    assert same(*(read_tensors(state, "training state")[0] for state in states))


@pytest.mark.parametrize("method", ["enhancer", "filterbank", "wavelet-wiener", "tf-wiener"])
def test_training_improves_the_validation_score(small_data, tmp_path, method):
    settings = SMALL if method == "enhancer" else {}
    changes = {"steps": 24, "validate_every": 6, "batch_size": 4, "learning_rate": 0.01}
    _, metadata = trained(tmp_path, small_data, method=method, settings=settings, **changes)
    history = scores(tmp_path)
    start = build(method, False, **settings)
    before = read_sources(Config(), small_data).validation(start)
    assert max(history.values()) > before["score"]
    assert json.loads(metadata["training"])["validation_db"]["score"] == max(history.values())
    assert str(small_data) not in str(metadata)


def test_fine_tuning_starts_from_the_given_weights(small_data, tmp_path):
    weights, said = trained(tmp_path, small_data, init="enhancer", settings={}, learning_rate=1e-7)
    assert json.loads(said["training"])["parent"]["data"]["records"]["mitdb"]
    torch.testing.assert_close(
        weights, dict(dfbank.load("enhancer").state_dict()), atol=1e-5, rtol=0
    )


def test_added_parts_start_neutral(small_data, tmp_path):
    parent = configured.run(
        Config(settings=SMALL, steps=2, batch_size=2), tmp_path / "a", small_data
    )
    changes = {"settings": {"joint": True, "judges": True}, "learning_rate": 1e-9}
    trained(tmp_path / "b", small_data, init=str(parent), **changes)
    x, child = torch.randn(3, 900), dfbank.load(tmp_path / "b/model.safetensors")
    torch.testing.assert_close(child.estimate(x, joint=True).clean, dfbank.load(parent)(x))
    assert configured.config_for({"init": str(parent)}, tmp_path).task == "stress"
    grown = {"init": str(tmp_path / "b/model.safetensors")}
    assert configured.config_for(grown, tmp_path).task == "field"


def test_the_second_stage_trains_alone(small_data, tmp_path):
    before, _ = trained(tmp_path / "a", small_data, settings=SMALL | {"second_stage": True})
    changes = {"init": str(tmp_path / "a/model.safetensors"), "task": "second-stage", "steps": 2}
    after, _ = trained(tmp_path / "b", small_data, settings={}, **changes)
    moved = {name.split(".")[1] for name in before if not torch.equal(before[name], after[name])}
    assert moved == {"beat-restorer"}
    with pytest.raises(dfbank.DfbankError, match="no second stage"):
        trained(tmp_path / "c", small_data, task="second-stage")


def test_a_resumed_runs_moments_follow_the_weights(small_data, tmp_path):
    trained(tmp_path, small_data)
    state = load_state(tmp_path / "state.safetensors")
    with swapping_parameters():
        state.model.to("meta")
    states = run._make_optimizer(state, None, 0.1, ()).state.values()
    moments = {name: x.device.type for each in states for name, x in each.items() if name != "step"}
    assert moments == dict.fromkeys(("exp_avg", "exp_avg_sq", "momentum_buffer"), "meta")


def test_divergence_stops_the_run_and_keeps_the_checkpoint(small_data, tmp_path, monkeypatch):
    factors, forward = iter([1, 1, 1, torch.nan]), SNRLoss.forward
    monkeypatch.setattr(SNRLoss, "forward", lambda *given: forward(*given) * next(factors))
    with pytest.raises(dfbank.DfbankError, match="diverged at step 4"):
        trained(tmp_path, small_data, validate_every=2)
    assert dfbank.load(tmp_path / "model.safetensors")(torch.randn(500)).isfinite().all()


def test_refusals(refusal, small_data, tmp_path):
    out = ("-o", tmp_path / "run")
    assert "DFBANK_DATA" in refusal("train", *out)
    assert "dfbank data" in refusal("train", *out, "--data", tmp_path)
    assert "no run to resume" in refusal("train", *out, "--resume")
    assert "unknown method" in refusal("train", *out, "--method", "magic")
    assert "steps" in refusal("train", *out, "--steps", 0)
    assert "time limit" in refusal("train", *out, "--minutes", -1)
    trained(tmp_path / "run", small_data)
    assert "--resume" in refusal("train", *out)
    assert "--steps" in refusal("train", *out, "--resume")
    assert "seed 0" in refusal("train", *out, "--resume", "--seed", 5)


def test_a_teacher_moves_the_target_halfway_but_not_in_a_run_or_without_a_heart(rule_enhancer):
    noisy, clean = torch.randn(2, 3, 900)
    flags = torch.eye(3)[:, :, None].expand(-1, -1, 900)
    batch = {"noisy": noisy, "clean": clean, "ventricular_run": flags[1], "no_ecg": flags[2]}
    inner = SimpleNamespace(on_batch=lambda model, batch, fs: batch["target"])
    target = Distilled(inner, rule_enhancer).on_batch(None, batch, 360)
    halfway = (clean[0] + rule_enhancer(noisy[0])) / 2
    torch.testing.assert_close(target, torch.stack([halfway, *clean[1:]]))


def test_a_plain_share_reaches_the_examples_and_the_record(refusal, small_data, tmp_path):
    config = Config(task="field", plain_share=0.25)
    assert (
        make_batches(config, read_sources(config, small_data)).mixtures.mixing.plain_share == 0.25
    )
    assert "--plain-share 0.25" in config.command()
    assert "from 0 to 1" in refusal("train", "--plain-share", 2)
    assert "drop --plain-share" in refusal("train", "--plain-share", 1, "--recordings", tmp_path)


def test_trains_with_a_teacher_that_is_not_stored(cli, refusal, small_data, tmp_path):
    command = ("train", "--data", small_data, *FLAGS, "--batch-size", 2, "--task", "field")
    for name, flags in {"alone": (), "taught": ("--teacher", "enhancer-small")}.items():
        assert cli(*command, *flags, "--steps", 2, "-o", tmp_path / name)[0] == 0
    (alone, _), (taught, metadata) = (
        read_tensors(tmp_path / name / "model.safetensors", "model") for name in ("alone", "taught")
    )
    assert alone.keys() == taught.keys()
    assert not same(alone, taught)
    assert "--teacher enhancer-small" in json.loads(metadata["training"])["command"]
    assert (
        cli("train", "--data", small_data, "--resume", "--steps", 3, "-o", tmp_path / name)[0] == 0
    )
    assert "cannot teach" in refusal(*command, "--teacher", "wavelet")
    assert "drop --teacher" in refusal("train", "--task", "qt1", "--teacher", "enhancer")


def test_an_older_runs_moments_go_to_the_parameters_that_they_were_of():
    for version in (1, 2):
        state = load_state(Path(__file__).parents[1] / f"stored/{version}/run/state.safetensors")
        optimizer = run._make_optimizer(state, None, 0.1, ())
        assert len(optimizer.state) == len(list(state.model.parameters()))
        for group, name in zip(optimizer.param_groups, ("exp_avg", "momentum_buffer"), strict=True):
            assert all(optimizer.state[each][name].shape == each.shape for each in group["params"])


def test_a_run_calibrates_its_model_and_the_checkpoint_carries_that(small_data, tmp_path):
    trained(tmp_path, small_data, init="enhancer-small", settings={}, steps=1, task="stress")
    model, windows = (
        dfbank.load(tmp_path / "model.safetensors"),
        read_windows(small_data, "validation"),
    )
    assert model.calibration != dfbank.load("enhancer-small").calibration
    noisy = [add_noise(windows.reference, windows.noise["mix"], q) for q in (-18, -12, -6, 0, 6)]
    result = dfbank.enhance(np.array(noisy), 360, model)
    miss = result.clean - windows.reference
    covered = np.abs(miss - miss.mean(-1, keepdims=True)) <= 2 * result.error
    assert covered.mean() == pytest.approx(0.95, abs=0.005)


def test_the_result_can_be_an_average_with_the_weights_that_it_started_from(small_data, tmp_path):
    changes = {"init": "filterbank-learned", "settings": {}, "steps": 2, "learning_rate": 0.1}
    whole, _ = trained(tmp_path / "a", small_data, **changes)
    averaged, _ = trained(tmp_path / "b", small_data, keep_start=0.25, **changes)
    first = dfbank.load("filterbank-learned").state_dict()
    assert not same(whole, first)
    torch.testing.assert_close(averaged, {k: 0.75 * whole[k] + 0.25 * first[k] for k in first})
