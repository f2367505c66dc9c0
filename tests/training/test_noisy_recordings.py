"""Training on noisy recordings alone."""

import json
import re

import numpy as np
import pytest

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.data.corpus.noisy_recordings import split_recordings
from dfbank.nn.checkpoint import read_tensors
from dfbank.training.validation import OnOwn
from dfbank.training.verdict import verdict

HUM = 0.15 * np.sin(2 * np.pi * 23.3 * np.arange(130 * 360) / 360)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, write_record):
    folder = tmp_path_factory.mktemp("recordings")
    write_record(folder / "jane_rest", [synthetic_ecg(100, 360, seed=1)[0]])
    write_record(folder / "jane_run", [synthetic_ecg(130, 360, seed=2)[0] + HUM])
    return folder


def test_the_targets_are_quiet_and_the_noise_has_no_ecg(folder):
    corpus, hearts, noise, *_ = split_recordings([str(folder)], None)
    assert list(corpus.records["own"]) == ["1"]

    def share_of_hum(x):
        power, hertz = np.abs(np.fft.rfft(x)) ** 2, np.fft.rfftfreq(x.shape[-1], 1 / 360)
        return power[..., np.abs(hertz - 23.3) < 0.6].sum() / power.sum()

    assert share_of_hum(hearts) < 0.05
    assert min(share_of_hum(noise), share_of_hum(corpus.noise["own"])) > 0.7


def test_trains_without_any_other_data_and_reports_the_gain(cli, folder, tmp_path):
    flags = ("--init", "enhancer-small", "--steps", 2, "--batch-size", 2, "-o", tmp_path)
    status, output, _ = cli("train", "--recordings", folder, *flags)
    assert status == 0
    assert output.count("validation: gain") == 2
    metadata = read_tensors(tmp_path / "model.safetensors", "model")[1]
    assert json.loads(metadata["training"])["config"]["task"] == "field"
    assert "jane" not in str(metadata)
    assert str(folder) not in str(metadata)


def test_too_little_of_either_says_how_much_is_needed(refusal, folder, tmp_path):
    train = ("train", "-o", tmp_path, "--recordings")
    assert "quiet ECG: 0 s" in (line := refusal(*train, folder / "jane_run.hea"))
    assert "60 s are needed" in line
    assert "noise: 0 s" in (line := refusal(*train, folder / "jane_rest.hea"))
    assert "80 s are needed" in line
    assert "drop --clean" in refusal(*train, folder, "--clean", folder)


@pytest.mark.parametrize(
    ("trained", "start", "words"),
    [
        ("enhancer-small", "highpass", r"model: \+\d.* on 4 held-out recordings.$"),
        ("highpass", "highpass", "That shows no gain. Keep the starting model"),
        ("highpass", "enhancer-small", "Training made it worse"),
    ],
)
def test_the_verdict_says_plainly_whether_there_is_a_gain(trained, start, words):
    clean = np.array([synthetic_ecg(10, 360, 60 + n, n)[0] for n in range(5)])
    noise = np.array([synthetic_noise(10, 360, n) for n in range(5)])
    validation = OnOwn(clean, noise, False, [None, *"abcd"], are_recordings=True)
    assert re.search(words, verdict(validation, dfbank.load(trained), dfbank.load(start)))
