import io
import json

import numpy as np
import pandas as pd
import pytest
import scipy.ndimage
import torch

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise

pytestmark = pytest.mark.filterwarnings("ignore:.*(synthetic|field|truth|episodes)")

CLEAN = {f"p {n}": synthetic_ecg(8, 250, 55 + 9 * n, n)[0] for n in range(6)}
NOISE = {"slow": synthetic_noise(30, 250), "white": np.random.default_rng(0).normal(size=7500)}
OWN = {"clean": CLEAN, "noise": NOISE, "fs": 250, "window_s": 4, "snr_db": (0, 6)}


def unchanged(x, fs):
    return x


def smooth(x, fs):
    return scipy.ndimage.uniform_filter1d(x, 3)


@pytest.fixture(scope="module")
def results():
    methods = {"none": unchanged, "smooth_3": smooth, "paper": "wavelet-wiener"}
    return dfbank.evaluate(methods, **OWN)


def test_there_is_a_row_for_each_window_with_known_metrics(results):
    rows = results.rows[results.rows["method"] == "none"]
    assert rows.groupby(["record", "noise", "snr_db"]).size().tolist() == [2] * (6 * 2 * 2)
    assert set(rows["record"]) == set(CLEAN)
    np.testing.assert_allclose(rows["gain_db"], 0, atol=1e-9)
    # Noise with the ECG's power, at right angles to it, gives these.
    at_zero = rows[(rows["snr_db"] == 0) & (rows["noise"] == "white")]
    assert at_zero["prd"].mean() == pytest.approx(100, rel=0.02)
    assert at_zero["cosine"].mean() == pytest.approx(0.5**0.5, rel=0.02)


def test_the_summary_agrees_with_the_rows(results):
    table, means = results.summary("smooth_3"), results.rows.groupby("method")["gain_db"].mean()
    assert list(table.index) == ["none", "smooth_3", "paper"]
    np.testing.assert_allclose(table["gain_db"], means[table.index], atol=1e-9)
    np.testing.assert_allclose(table["difference"], table["gain_db"] - means["smooth_3"], atol=1e-9)
    paper = table.loc["paper"]
    assert paper["low"] < paper["gain_db"] < paper["high"]
    assert (paper["people"], paper["parameters"]) == (6, 0)
    assert paper["samples_per_s"] > 0
    # All six people on one side have a chance of 2 in 64, and there are two such tests.
    assert table.loc["none", "p_value"] == pytest.approx(2 * 2 / 64)


def test_the_summary_groups_by_noise_and_level(results):
    table = results.summary(by=["noise", "snr_db"]).set_index(["noise", "snr_db"], append=True)
    means = results.rows.groupby(["method", "noise", "snr_db"])["gain_db"].mean()
    np.testing.assert_allclose(table["gain_db"], means[table.index], atol=1e-9)


def test_every_kind_of_method_scores_alike(tmp_path):
    layer = dfbank.load("wavelet")
    dfbank.save(layer, tmp_path / "w.safetensors")
    methods = ["wavelet", layer, tmp_path / "w.safetensors"]
    methods += [lambda x, fs: dfbank.denoise(x, fs, "wavelet"), torch.nn.Sequential(layer)]
    gains = dfbank.evaluate(methods, **OWN).summary()["gain_db"]
    assert gains.tolist() == pytest.approx([gains.iloc[0]] * 5, abs=1e-4)


def test_a_failure_gets_a_row_and_the_rest_go_on(tmp_path):
    methods = {
        "raises": lambda x, fs: 1 / 0,
        "short": lambda x, fs: x[..., 1:],
        "nan": lambda x, fs: x * np.nan,
        "module": torch.nn.Linear(3, 3),
        "fine": smooth,
    }
    with pytest.warns(UserWarning, match="failed") as caught:
        found = dfbank.evaluate(methods, **OWN)
    table = found.summary("fine")
    assert len(caught) == table["gain_db"].isna().sum() == 4
    assert "ZeroDivisionError" in table.loc["raises", "error"]
    assert "shape" in table.loc["short", "error"]
    assert "finite" in table.loc["nan", "error"]
    found.save(tmp_path, "raises")
    assert "ZeroDivisionError" in (tmp_path / "table.tex").read_text()


def test_a_method_that_writes_into_its_input_harms_no_other():
    def in_place(x, fs):
        x *= 0.5
        return x

    table = dfbank.evaluate([in_place, lambda x, fs: x / 2, unchanged], **OWN).summary()
    assert table["gain_db"].iloc[0] == pytest.approx(table["gain_db"].iloc[1])
    assert table.loc["unchanged", "gain_db"] == pytest.approx(0, abs=1e-9)


def test_without_data_it_says_that_the_signals_are_synthetic():
    with pytest.warns(UserWarning, match="synthetic"):
        found = dfbank.evaluate("highpass")
    assert set(found.rows["protocol"]) == {"synthetic"}
    assert "synthetic" in found.to_markdown()
    assert found.to_latex().startswith("% No data")


def test_the_tables_and_figures(results, tmp_path):
    read = pd.read_csv(io.StringIO(results.to_csv(tmp_path / "rows.csv")))
    np.testing.assert_allclose(read["gain_db"], results.rows["gain_db"])
    gain = f"{results.summary().loc['paper', 'gain_db']:.2f}"
    assert f"| paper | {gain} (" in results.to_markdown(reference="none")
    body = [line for line in results.to_latex(reference="none").splitlines() if "&" in line]
    assert body[2].startswith(r"smooth\_3 &")
    assert len({line.count("&") for line in body}) == 1
    [ax] = results.plot(tmp_path / "gain.pdf").axes
    means = results.rows[results.rows["method"] == "paper"].groupby("snr_db")["gain_db"].mean()
    np.testing.assert_allclose(ax.lines[2].get_xydata(), means.reset_index())
    assert b"/Subtype /Image" not in (tmp_path / "gain.pdf").read_bytes()


def test_saved_results_load_and_join(results, tmp_path):
    results.only(["none", "paper"]).save(tmp_path)
    joined = dfbank.Results.concat([dfbank.Results.load(tmp_path), results.only(["smooth_3"])])
    expected = results.summary("paper").loc[["none", "paper", "smooth_3"]]
    pd.testing.assert_frame_equal(joined.summary("paper"), expected, check_dtype=False)
    with pytest.raises(dfbank.DfbankError, match="two results"):
        dfbank.Results.concat([results, results])
    with pytest.raises(dfbank.DfbankError, match="does not hold"):
        dfbank.Results.load(tmp_path / "other")


@pytest.mark.parametrize("protocol", ["stress", "field", "truth", "fidelity", "mains"])
def test_a_protocols_summary_is_its_printed_figure(protocol, small_data):
    found = dfbank.evaluate("bandpass", protocol, small_data, part="validation")
    figures, table = found.figures[protocol]["bandpass"], found.summary()
    if "gain_db" in table:
        assert table["gain_db"].item() == pytest.approx(figures["score"])
    else:
        summed = dict(zip(table["measure"], table["value"], strict=True))
        assert summed == pytest.approx({k: v for k, v in figures.items() if np.isfinite(v)})


def test_a_fault_in_the_data_is_not_blamed_on_a_method(small_data):
    with pytest.raises(dfbank.DfbankError, match="mitdb/119 is not in"):
        dfbank.evaluate("bandpass", "long", small_data)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": {}}, "at least one"),
        ({"methods": "wavlet"}, "wavelet"),
        ({"methods": [3]}, "a method is"),
        ({"protocol": "stres"}, "unknown protocol"),
        ({"protocol": "truth"}, "dfbank data"),
        ({"clean": CLEAN}, "give fs"),
        ({"noise": NOISE}, "needs clean"),
        (OWN | {"window_s": 20}, "lower window_s"),
        (OWN | {"protocol": "stress"}, "drop one"),
    ],
)
def test_refuses(arguments, message):
    with pytest.raises(dfbank.DfbankError, match=message):
        dfbank.evaluate(**{"methods": "highpass"} | arguments)


def test_the_command_scores_files_of_ones_own(cli, tmp_path, write_record):
    for name, ecg in CLEAN.items():
        write_record(tmp_path / "clean" / name.replace(" ", ""), [np.tile(ecg, 2)], 250)
    write_record(tmp_path / "noise" / "n", [NOISE["slow"]], 250)
    (tmp_path / "cut.safetensors").write_bytes(b"cut")
    status, output, errors = cli(
        "evaluate", "--clean", tmp_path / "clean", "--noise", tmp_path / "noise",
        "--method", tmp_path / "cut.safetensors", "--method", "median", "--reference", "highpass",
        "-o", tmp_path / "out", "--json", tmp_path / "t.json",
    )  # fmt: skip
    assert (status, errors.count("failed")) == (1, 1)
    assert "Difference (95% CI)" in output
    rows = pd.read_csv(tmp_path / "out" / "rows.csv")
    score = json.loads((tmp_path / "t.json").read_text())["results"]["own"]["median"]["score"]
    assert rows[rows["method"] == "median"]["gain_db"].mean() == pytest.approx(score)
    assert rows["record"].nunique() == 6
    assert (tmp_path / "out" / "gain.svg").exists()


def test_the_command_runs_without_data(cli):
    status, output, errors = cli("evaluate", "--method", "highpass")
    assert (status, "synthetic" in output, "synthetic" in errors) == (0, True, True)


@pytest.mark.parametrize(
    "option", [{"snr_db": 3}, {"windows": 1}, {"window_s": 4}, {"highpass": False}, {"fs": 500}]
)
def test_a_protocol_refuses_the_options_of_own_recordings(option, small_data, monkeypatch):
    monkeypatch.setenv("DFBANK_DATA", str(small_data))
    with pytest.raises(dfbank.DfbankError, match=f"{next(iter(option))} does not apply"):
        dfbank.evaluate("highpass", **option)


def test_own_recordings_refuse_a_part_and_a_data_folder(refusal, tmp_path):
    with pytest.raises(dfbank.DfbankError, match="its part"):
        dfbank.evaluate("highpass", clean=np.ones(9), fs=360, part="validation")
    assert "drop one" in refusal("evaluate", "--clean", tmp_path, "--data", tmp_path)


@pytest.mark.filterwarnings("ignore:.*synthetic")
def test_the_seed_decides_what_a_model_samples():
    def dithered(x, fs):
        return x + torch.randn(x.shape).numpy() + np.random.normal(size=x.shape)  # noqa: NPY002

    first, second = (dfbank.evaluate(dithered, snr_db=0, window_s=2, seed=3) for _ in range(2))
    pd.testing.assert_frame_equal(first.rows, second.rows)


@pytest.mark.filterwarnings("ignore:.*synthetic")
def test_names_stay_text_in_a_spreadsheet_and_read_back_whole(tmp_path):
    names = ["=1+1", "'=1+1", "@cmd", "'plain", "-net"]
    results = dfbank.evaluate(dict.fromkeys(names, "highpass"), snr_db=0, window_s=2)
    results.save(tmp_path)
    for file in ("rows.csv", "summary.csv"):
        lines = (tmp_path / file).read_text().splitlines()[1:]
        assert {line[0] for line in lines} == {"'"}
    assert list(dfbank.Results.load(tmp_path).rows["method"].unique()) == names
