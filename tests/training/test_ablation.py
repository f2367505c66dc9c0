import hashlib

import pandas as pd
import pytest
import torch
from torch import nn

import dfbank
from dfbank.data import NoisyECG, synthetic_ecg
from dfbank.training.callbacks import Checkpoints

pytestmark = pytest.mark.filterwarnings("ignore:.*synthetic")

DATA = NoisyECG(synthetic_ecg(30, 360)[0], None, 360, length=64, window_s=2)
HELD_OUT = {"clean": [synthetic_ecg(10, 360, 60 + 9 * n, n + 1)[0] for n in range(3)], "fs": 360}
SHORT = {"steps": 4, "batch_size": 2, "learning_rate": 0.02}


class Smoother(nn.Module):
    def __init__(self, taps=5):
        super().__init__()
        self.conv = nn.Conv1d(1, 1, taps, padding="same")

    def forward(self, x):
        return self.conv(x.reshape(-1, 1, x.shape[-1])).reshape(x.shape)


@pytest.fixture(params=["dataset", "folder"])
def study(request, small_data, tmp_path):
    where = {"data": DATA, **HELD_OUT}
    if request.param == "folder":
        where = {"data": small_data, "part": "validation", "task": "stress"}
    return lambda variants, **more: dfbank.ablate(
        variants, **{"out": tmp_path, "seeds": 1} | where | SHORT | more
    )


def test_it_reports_the_spread_over_seeds_and_people(study, tmp_path):
    given = Smoother()
    before = given.conv.weight.clone()
    variants = {
        "made": Smoother,
        "copied": given,
        "frozen": dfbank.load("wavelet"),
        "plain": lambda x, fs: x,
    }
    results = study(variants, seeds=2)
    table = results.summary("frozen")
    by_seed = results.rows[results.rows["scored"]].groupby(["method", "seed"])["gain_db"].mean()
    assert table["seeds"].tolist() == [2] * 4
    assert table["seed_sd"].to_dict() == pytest.approx(by_seed.groupby("method").std().to_dict())
    assert (table["seed_sd"] > 0).tolist() == [True, True, False, False]
    figures = next(iter(results.figures.values()))
    assert figures["made"]["score"] == pytest.approx(table.loc["made", "gain_db"])
    made = table.loc["made"]
    assert (made["low"] < made["gain_db"] < made["high"]) == (made["people"] > 1)
    assert torch.equal(given.conv.weight, before)
    assert "SD over seeds" in (tmp_path / "table.md").read_text()


def test_equal_variants_get_equal_weights_and_batches(study):
    table = study({"one": Smoother, "two": lambda seed: Smoother()}).summary("one")
    assert table.loc["two", "difference"] == 0


def test_a_stopped_study_ends_as_an_unbroken_one(study, tmp_path, monkeypatch):
    variants = {"mine": Smoother, "paper": "wavelet"}
    unbroken = study(variants, out=tmp_path / "unbroken", validate_every=2)
    save = Checkpoints._save_state

    def stop(self, trainer):
        save(self, trainer)
        if self.state.step == 2:
            raise SystemExit

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "_save_state", stop)
        for _ in variants:
            with pytest.raises(SystemExit):
                study(variants, validate_every=2)
    pd.testing.assert_frame_equal(
        study(variants, validate_every=2).rows, unbroken.rows, check_dtype=False
    )
    monkeypatch.setattr(Checkpoints, "_save_state", None)
    monkeypatch.setattr("dfbank.evaluation.cache.score", None)
    assert study(variants, validate_every=2).rows["error"].isna().all()


def test_a_folder_is_not_taken_for_another_study(study):
    study({"mine": Smoother})
    with pytest.raises(dfbank.DfbankError, match="another model"):
        study({"mine": lambda: Smoother(7)})
    with pytest.raises(dfbank.DfbankError, match="steps 4"):
        study({"mine": Smoother}, steps=5)


def test_a_variant_that_fails_leaves_the_others(study):
    variants = {"unmade": lambda: 1 / 0, "untrained": lambda: nn.Linear(3, 3), "fine": Smoother}
    with pytest.warns(UserWarning, match="failed"):
        table = study(variants).summary()
    assert table["error"].notna().to_dict() == {"unmade": True, "untrained": True, "fine": False}


def test_a_variant_starts_from_an_earlier_one(study, tmp_path):
    study({"first": "wavelet", "second": {"init": "first", "learning_rate": 1e-9}}, seeds=[4, 2])
    first, second, other = (
        dfbank.load(tmp_path / name / "model.safetensors").state_dict()
        for name in ("first-seed-2", "second-seed-2", "first")
    )
    torch.testing.assert_close(first, second)
    assert not all(torch.allclose(first[name], other[name]) for name in first)


def test_without_data_it_says_that_all_is_synthetic():
    with pytest.warns(UserWarning, match="synthetic"):
        assert len(dfbank.ablate([Smoother], seeds=1, **SHORT).notes) == 2


@pytest.mark.parametrize(
    ("variants", "options", "message"),
    [
        ({"a": 3}, {}, "must be a function"),
        ({"a": "wavlet"}, {}, "wavelet"),
        ({"a": {"model": Smoother, "rate": 1}}, {}, "no use for 'rate'"),
        ({"a": Smoother}, {"lr": 1}, "no use for 'lr'"),
        ({"a": Smoother}, {"seeds": 0}, "seeds"),
        ({"a": Smoother}, {"steps": 0}, "steps"),
        ({"a b": Smoother, "A/b": Smoother}, {}, "share a folder"),
        ({"a": Smoother}, {"st_weight": 1}, "benchmarks' folder"),
        (None, {}, "built-in study"),
    ],
)
def test_refuses_before_it_trains(variants, options, message, tmp_path):
    with pytest.raises(dfbank.DfbankError, match=message):
        dfbank.ablate(variants, DATA, out=tmp_path, **options)
    assert not list(tmp_path.iterdir())


class Boxcar(nn.Module):
    def __init__(self, width):
        super().__init__()
        self.width, self.gain = width, nn.Parameter(torch.ones(1))

    def forward(self, x):
        rows = nn.functional.avg_pool1d(
            x.reshape(-1, 1, x.shape[-1]), self.width, 1, self.width // 2
        )
        return self.gain * rows.reshape(x.shape)


def test_a_changed_model_is_not_given_the_older_ones_score(tmp_path, monkeypatch):
    def gain(model):
        found = dfbank.ablate({"mine": model}, DATA, 1, out=tmp_path, **HELD_OUT, **SHORT)
        return found.summary()["gain_db"].item()

    narrow, wide = (gain(Boxcar(width).requires_grad_(False)) for width in (3, 41))
    assert abs(narrow - wide) > 1
    gain(Boxcar(3))
    with pytest.raises(dfbank.DfbankError, match="another model"):
        gain(Boxcar(41))
    monkeypatch.setattr(Boxcar, "forward", lambda self, x: self.gain * x)
    with pytest.raises(dfbank.DfbankError, match="another model"):
        gain(Boxcar(3))


def test_a_study_of_release_3_goes_on(tmp_path):
    def study(model):
        return dfbank.ablate({"mine": model}, DATA, 1, out=tmp_path, **HELD_OUT, **SHORT)

    before = study(Boxcar(3))
    (tmp_path / "mine/model.sha256").unlink()
    parts = repr([("Boxcar", "", 0)]).encode() + b"gain" + torch.ones(1).double().numpy().tobytes()
    (tmp_path / "mine/start.sha256").write_text(hashlib.sha256(parts).hexdigest())
    assert study(Boxcar(3)).figures == before.figures
    with pytest.raises(dfbank.DfbankError, match="another model"):
        study(Smoother())
