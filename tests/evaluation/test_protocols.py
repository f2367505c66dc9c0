import json

import numpy as np
import pytest
import scipy.signal

import dfbank
from dfbank import catalogue
from dfbank.data.databases import qt
from dfbank.data.databases.qt import NoisyBeats
from dfbank.evaluation.candidate import Candidate
from dfbank.evaluation.fidelity import fidelity
from dfbank.evaluation.protocols import PROTOCOLS, Bench
from dfbank.evaluation.qt import qt_measures
from dfbank.evaluation.scores import Scores
from dfbank.evaluation.stress import stress
from dfbank.evaluation.transfer import change_under_hum, mains
from dfbank.evaluation.windows import Windows, read_windows
from dfbank.transforms.highpass import remove_wander


@pytest.fixture(scope="module")
def benchmark_windows(real_data):
    return read_windows(real_data, "test")


def test_the_highpass_row_is_the_protocols(benchmark_windows):
    expected = {"bw": 14.5, "em": 4.4, "ma": 6.0, "mix": 5.6, "score": 7.6, "white": -0.1}
    assert benchmark_windows.reference.shape == (192, 3600)
    assert stress(remove_wander, benchmark_windows) == pytest.approx(expected, abs=0.05)


def test_the_highpass_fidelity_is_the_protocols(benchmark_windows):
    probes = list(fidelity(remove_wander, benchmark_windows).values())
    rounded = [
        round(value, places) for value, places in zip(probes, (1, 1, 0, 2, 2, 0), strict=True)
    ]
    assert rounded == [27.3, 0.7, 71, 0.98, 0.89, 34]


@pytest.mark.parametrize(
    ("name", "least"), [("enhancer-nstdb", 14.5), ("enhancer", 13), ("enhancer-small", 11)]
)
def test_the_shipped_enhancers_hold_their_scores(benchmark_windows, name, least):
    """Floors a little under the published scores, as a third of the windows is used."""
    every_third = Windows(
        **{key: value[::3] for key, value in vars(benchmark_windows).items() if key != "noise"},
        noise={kind: noise[::3] for kind, noise in benchmark_windows.noise.items()},
    )
    assert stress(Candidate(name), every_third)["score"] > least


def test_the_qt_protocol_gives_the_published_iir_figure(real_data):
    if not (real_data / "qtdb").is_dir():
        pytest.skip("needs the QT database")

    def iir(x):
        for hertz, kind in ((0.67, "highpass"), (150, "lowpass")):
            x = scipy.signal.filtfilt(*scipy.signal.butter(4, hertz, kind, fs=360), x)
        return x

    versions = qt.read_test(real_data).values()
    assert np.mean([qt_measures(iir, beats)["ssd"] for beats in versions]) == pytest.approx(
        35.6, abs=0.5
    )


def test_the_mains_measure_sees_a_known_fall(small_data):
    windows = read_windows(small_data, "validation")
    clean = windows.reference[::4]
    falls = mains(lambda x: clean + (x - clean) / 10, windows)
    assert list(falls.values()) == pytest.approx([20] * 3)


def test_the_change_under_hum_counts_harm_at_any_frequency(small_data):
    windows = read_windows(small_data, "validation")
    clean = windows.reference[::4]
    # It takes the hum out whole, but lets it turn the heart down by a tenth.
    margin = change_under_hum(lambda x: clean * (1 - 0.1 * np.any(x != clean)), windows)
    assert margin == pytest.approx(20)


def test_known_methods_get_known_scores(small_data):
    windows = read_windows(small_data, "validation")
    assert list(stress(lambda x: x + 3, windows).values()) == pytest.approx([0] * 6, abs=1e-9)
    halved = stress(lambda x: (x + windows.reference) / 2, windows)
    assert list(halved.values()) == pytest.approx([20 * np.log10(2)] * 6)
    assert fidelity(lambda x: x / 2, windows)["st_change_kept"] == pytest.approx(0.5)
    # A method that draws the normal ECG whatever it is given is what the probes are for.
    forger = fidelity(lambda _: windows.reference, windows)
    assert (forger["st_change_kept"], forger["pause_beats_percent"]) == (0, 100)


def test_the_command_prints_and_saves_the_table(cli, small_data, tmp_path, monkeypatch):
    monkeypatch.setenv("DFBANK_DATA", str(small_data))
    status, output, _ = cli("evaluate", "--part", "validation", "--json", tmp_path / "t.json")
    results = json.loads((tmp_path / "t.json").read_text())["results"]["stress"]
    assert status == 0
    assert list(results) == [
        "highpass",
        *(m.name for m in dfbank.methods() if m.kind != "baseline"),
    ]
    for line, (name, row) in zip(output.splitlines()[3:], results.items(), strict=True):
        assert line.split() == [name, *(f"{value:z.2f}" for value in row.values())]


def test_the_test_protocol_refuses_partial_data(refusal, small_data):
    assert "mitdb/100 is not the whole record" in refusal("evaluate", "--data", small_data)


def test_a_joint_model_has_a_second_row_for_the_leads_of_each_person(small_data, monkeypatch):
    calls = []

    def unchanged(x, fs, method, joint=False):
        calls.append((joint, x.shape[-2]))
        return x

    monkeypatch.setattr("dfbank.evaluation.candidate.denoise", unchanged)
    monkeypatch.setattr(
        "dfbank.evaluation.protocols.twelve_leads", lambda *_: Scores()
    )  # needs LUDB
    bench, method = Bench(small_data, "test"), Candidate("filterbank")
    bench.windows = None
    assert list(bench.scores("leads", "mine", method)) == ["mine"]
    assert not any(joint for joint, _ in calls)
    method.model.is_joint = True
    rows = bench.scores("leads", "mine", method)
    assert list(rows) == ["mine", "mine, joint"]
    assert list(rows["mine"]) == list(rows["mine, joint"])
    assert max(leads for joint, leads in calls if joint) == 12


def test_the_qt_rows_have_the_prd_of_the_literature():
    clean = np.array([[0.0, 1, 0, 3], [0, 2, 0, 2]])
    scores = qt_measures(lambda x: x, NoisyBeats(clean, clean + np.eye(4)[0], ["a", "b"]))
    by_hand = 100 * np.sqrt(1 / np.array([5, 3]))  # the output's squares about the mean, 1
    assert scores.rows["prd"].tolist() == pytest.approx(by_hand)
    assert scores["prd"] == pytest.approx(by_hand.mean())


def test_the_catalogue_lists_the_protocols():
    assert list(catalogue.PROTOCOLS) == list(PROTOCOLS)
