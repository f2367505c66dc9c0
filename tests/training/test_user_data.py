"""Config files and the user's own recordings."""

import json

import numpy as np
import pytest

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.data.corpus import own
from dfbank.nn.checkpoint import read_tensors
from dfbank.training.config import read_stages

CONFIG = """\
# Grüße
method = "filterbank"
clean = ["clean"]
noise = ["noise/bench"]
steps = 3
batch_size = 2

[settings]
highpass_hz = 0.5
"""


@pytest.fixture
def folder(tmp_path, write_record):
    ecg, _ = synthetic_ecg(40, 250)
    ecg[100:120] = np.nan
    write_record(tmp_path / "clean" / "jane_doe", [ecg], 250)
    write_record(tmp_path / "noise" / "bench", [synthetic_noise(70, 500)], 500)
    (tmp_path / "run.toml").write_text(CONFIG, "utf-8")
    return tmp_path


def test_trains_on_own_recordings_alone_and_flags_beat_the_file(cli, folder):
    command = ("train", "--config", folder / "run.toml", "-o", folder / "run")
    assert cli(*command, "--steps", 4, "--set", "hop=16")[0] == 0
    metadata = read_tensors(folder / "run/model.safetensors", "model")[1]
    assert json.loads(metadata["training"])["step"] == 4
    settings = dfbank.load(folder / "run/model.safetensors").settings
    assert (settings["highpass_hz"], settings["hop"]) == (0.5, 16)
    assert "jane" not in str(metadata)
    assert str(folder) not in str(metadata)
    assert cli("train", "-o", folder / "run", "--resume", "--steps", 5)[0] == 0


def test_init_replaces_the_files_model(cli, folder):
    command = ("train", "--config", folder / "run.toml", "-o", folder / "run")
    assert cli(*command, "--init", "enhancer-small")[0] == 0
    assert dfbank.load(folder / "run/model.safetensors").architecture == "enhancer-small"


def test_fine_tuning_is_gentle_unless_told_and_gives_the_score_to_beat(cli, folder):
    def train(out, *flags):
        _, *streams = cli("train", "--config", folder / "run.toml", "-o", folder / out, *flags)
        metadata = read_tensors(folder / out / "model.safetensors", "model")[1]
        rate = json.loads(metadata["training"])["config"]["learning_rate"]
        return rate, "score to beat" in "".join(streams)

    assert train("fresh") == (2e-3, False)
    assert train("tuned", "--init", "cascade") == (3e-4, True)
    assert train("tuned", "--init", "cascade", "--resume", "--steps", 4) == (3e-4, False)
    assert train("bold", "--init", "cascade", "--learning-rate", 0.01) == (0.01, True)


def test_validation_is_held_out_by_time_or_by_recording(tmp_path, write_record):
    ecg, _ = synthetic_ecg(50, 360)
    marked = write_record(tmp_path / "one" / "a", [np.r_[ecg[:-3600], 50 * ecg[-3600:]]])
    records, windows, names = own.read_clean([str(marked)], None)
    assert max(piece.leads.max() for piece in records["own"]["1.1"]) < 2 < 20 < windows.max()
    for number in range(5):
        write_record(tmp_path / "five" / f"r{number}", [ecg[:3600] * (50 if number == 4 else 1)])
    records, windows, names = own.read_clean([str(tmp_path / "five")], None)
    assert max(piece.leads.max() for (piece,) in records["own"].values()) < 2
    assert (len(records["own"]), names) == (4, ["5"])


def test_too_little_data_is_refused(refusal, folder, write_record):
    short = write_record(folder / "short", [synthetic_ecg(12, 360)[0]])
    command = ("train", "--config", folder / "run.toml", "-o", folder / "run")
    assert "too little clean" in refusal(*command, "--clean", short)
    assert "too little noise" in refusal(*command, "--noise", short)
    (folder / "empty").mkdir()
    assert "no recordings" in refusal(*command, "--clean", folder / "empty")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_reads_the_same_as_windows_saves_it(folder, encoding):
    (folder / "other.toml").write_text(CONFIG, encoding, newline="\r\n")
    assert read_stages(folder / "other.toml") == read_stages(folder / "run.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stepz = 3", "no use for 'stepz'"),
        ('steps = "many"', "type int"),
        ("steps = true", "type int"),
        ('clean = "folder"', "type list"),
        ("steps = ", "not TOML"),
        ("stages = 3", "[[stages]]"),
        ('[[stages]]\nname = "../up"', "letters"),
        ('[[stages]]\n[[stages]]\ninit = "enhancer"', "drop init"),
        ("", "no settings"),
        ('task = "qt3"', "qt1"),
        ('method = "cascade-learned"', "unknown method"),
        ('method = "filterbank-learned"', "--init"),
    ],
)
def test_a_wrong_config_names_its_fault(refusal, tmp_path, text, message):
    (tmp_path / "run.toml").write_text(text)
    assert message in refusal("train", "--config", tmp_path / "run.toml", "-o", tmp_path / "run")
