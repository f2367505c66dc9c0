"""What users stored opens in every later version. The files in ``stored/`` never change."""

import datetime
import shutil
from pathlib import Path

import numpy as np
import pytest

import dfbank
from dfbank.nn.checkpoint import FORMAT_VERSION

STORED = Path(__file__).with_name("stored")


def each(pattern):
    files = [p for p in sorted(STORED.glob(pattern)) if p.suffixes[1:] == [] and p.suffix != ".dat"]
    return pytest.mark.parametrize("path", files, ids=lambda path: str(path.relative_to(STORED)))


def test_every_format_version_has_its_files():
    assert {int(path.name) for path in STORED.iterdir()} == set(range(1, FORMAT_VERSION + 1))


@each("*/*.safetensors")
def test_a_checkpoint_gives_what_it_gave(path):
    with np.load(path.with_name("expected.npz")) as expected:
        result = dfbank.denoise(expected["input"], 250, path)
        np.testing.assert_allclose(result, expected[path.stem], atol=1e-4)


@each("*/config.toml")
def test_a_config_trains_and_its_run_resumes(path, cli, tmp_path, monkeypatch):
    shutil.copytree(path.parent, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    assert cli("demo", "--samples", ".")[0] == 0
    assert "step 2: validation" in cli("train", "--config", path.name, "-o", "again")[1]
    assert "step 3: validation" in cli("train", "--resume", "-o", "run", "--steps", 3)[1]


@each("*/recipe.toml")
def test_a_recipe_goes_on_from_its_stored_stage(path, cli, tmp_path, monkeypatch):
    shutil.copytree(path.parent, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    assert cli("demo", "--samples", ".")[0] == 0
    output = cli("train", "--config", path.name, "-o", "stages", "--resume")[1]
    assert "step 2: validation" in output
    assert dfbank.load("stages/model.safetensors").architecture == "wavelet-wiener"


@each("*/python/state.safetensors")
def test_a_run_from_python_resumes(path, tmp_path):
    shutil.copytree(path.parent, tmp_path, dirs_exist_ok=True)
    data = dfbank.data.NoisyECG(dfbank.data.synthetic_ecg(20, 250)[0], None, 250, window_s=2)
    dfbank.train("wavelet", data, 3, tmp_path, batch_size=2, resume=True)
    assert (tmp_path / "metrics.csv").read_text().count("\n") == 4


@each("*/outputs/rec.*")
def test_an_output_opens_whole(path):
    recording = dfbank.read(path, 250 if path.suffix == ".npy" else None)
    with np.load(path.parents[1] / "expected.npz") as expected:
        ecg = np.where(np.arange(300) // 10 == 10, np.nan, expected["input"][:300])
    lead, pressure = recording.channels
    np.testing.assert_allclose(lead.samples, ecg, atol=1e-4)
    np.testing.assert_allclose(pressure.samples, 80 + np.arange(150) ** 2 % 40, atol=1e-2)
    assert (lead.fs, pressure.fs, recording.annotations) == (250, 125, ((0.4, None, "N"),))
    if path.suffix != ".npy":
        assert (lead.name, lead.unit, pressure.name, pressure.unit) == ("II", "mV", "ABP", "mmHg")
        assert recording.start_time == datetime.time(12, 30)
