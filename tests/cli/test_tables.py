"""The commands that turn one lead into a table."""

import io

import numpy as np
import pytest
import wfdb

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise

ECG, BEATS = synthetic_ecg(40, 250)
TIME = np.arange(len(ECG)) / 250
BURST = (TIME > 15) & (TIME < 25)
NOISY = ECG + synthetic_noise(40, 250) * np.where(BURST, 2, 0.01)
SHAKE = 20 * np.sin(30 * TIME) * BURST


@pytest.fixture
def record(tmp_path, write_record):
    leads = [NOISY, ECG, SHAKE, 0 * SHAKE, 9.81 + 0 * SHAKE]
    units = ["mV"] * 2 + ["m/s^2"] * 3
    return write_record(
        tmp_path / "rec", leads, 250, names=["I", "II", *"xyz"], units=units, gain=1000
    )


def table(text):
    return np.genfromtxt(io.StringIO(text), delimiter=",", names=True, dtype=None)


def test_beats_prints_a_table_and_a_summary_apart(cli, record):
    status, output, summary = cli("beats", record, "--channel", "II")
    assert status == 0
    np.testing.assert_allclose(table(output)["sample"], BEATS, atol=1)
    np.testing.assert_allclose(table(output)["time_s"], table(output)["sample"] / 250)
    assert summary == f"{len(BEATS)} beats in II, 0 likely ventricular\n"


def test_out_is_a_file_or_a_folder_and_replaces_nothing(cli, refusal, record, tmp_path):
    printed = cli("beats", record)[1]
    for out, file in (("a.csv", "a.csv"), ("out", "out/rec.beats.csv")):
        assert cli("beats", record, "-o", tmp_path / out)[0] == 0
        assert (tmp_path / file).read_text() == printed
        assert "--force" in refusal("beats", record, "-o", tmp_path / out)
    assert "is a file" in refusal("beats", record, "-o", f"{record}.hea", "--force")


def test_quality(cli, record):
    assert np.flatnonzero(
        table(cli("quality", record)[1])["quality"] < 0.5
    ).mean() == pytest.approx(19.5, abs=1)
    span = table(cli("quality", record, "--spans")[1])
    assert (span["start_s"], span["end_s"]) == pytest.approx((15, 25), abs=1.1)
    assert span["reason"] == "noise"


def test_heart_rate_and_motion_wiener_find_the_acceleration(cli, record, tmp_path):
    _, output, summary = cli("heart-rate", record)
    unknown = table(output)["time_s"][table(output)["bpm"] == -1][1:]
    assert "going by acceleration" in summary
    assert 14 < unknown.min() < unknown.max() < 27
    assert "0.0% of it" in cli("heart-rate", record, "--set", 'motion={"threshold_g": 3}')[2]

    assert cli("denoise", record, "-o", tmp_path / "out", "--method", "motion-wiener")[0] == 0
    source, result = (
        wfdb.rdrecord(str(path)).p_signal.T for path in (record, tmp_path / "out/rec")
    )
    expected = dfbank.denoise(source[0], 250, "motion-wiener", acceleration=source[2:] / 9.80665)
    np.testing.assert_allclose(result[0], expected, atol=1e-3)


def test_denoise_takes_settings(cli, record, tmp_path):
    cli("denoise", record, "-o", tmp_path / "out", "--method", "wavelet", "--set", "rule=soft")
    expected = dfbank.denoise(NOISY.round(3), 250, dfbank.load("wavelet", rule="soft"))
    np.testing.assert_allclose(
        dfbank.read(tmp_path / "out/rec").ecg[0].samples, expected, atol=1e-3
    )


def test_average_of_a_record(cli, record):
    beat = table(cli("average", record, "--method", "hybrid", "--set", "grouping=block")[1])
    assert beat["time_s"][beat["composite"].argmax()] == 0
    assert beat["composite"].max() == pytest.approx(1.1, abs=0.1)
    text = cli("average", record, "--last", 8, "--channel", "II")[1]
    running = np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1)
    np.testing.assert_allclose(running[:, 0], BEATS[7 : 7 + len(running)], atol=1)


def test_average_of_ready_epochs(cli, refusal, tmp_path):
    epochs = np.random.default_rng(0).standard_normal((5, 100))
    np.save(tmp_path / "epochs.npy", epochs)
    command = ("average", tmp_path / "epochs.npy", "--method", "median")
    assert "--fs" in refusal(*command)
    result = table(cli(*command, "--fs", 500)[1])["composite"]
    np.testing.assert_allclose(result, np.median(epochs, 0), rtol=1e-6)
    np.save(tmp_path / "epochs.npy", np.array([np.ones(3), np.ones(4)], object))
    assert "ragged" in refusal(*command, "--fs", 500)


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("beats --method magic", "filterbank"),
        ("beats --channel I,II --separate", "one channel"),
        ("average --method magic", "median"),
        ("average --last 500", "too few beats"),
        ("average --set last=5", "not a setting"),
        ("average --set step", "NAME=VALUE"),
        ("heart-rate --acceleration x,y", "three axes"),
        ("heart-rate --acceleration I,y,z", "is in mV"),
        ("heart-rate --intervals 0", "1 interval"),
        ("heart-rate --set speed=1", "no setting"),
        ("heart-rate --set fs=1", "not a setting"),
    ],
)
def test_refusals(refusal, record, command, advice):
    assert advice in refusal(*command.split(), record)
