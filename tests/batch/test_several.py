"""Every recording of a file is denoised, whether into one copy or into a file each."""

import numpy as np
import pytest

import dfbank
from tests.io.builders.hospital import COUNTS, aecg, aecg_set
from tests.io.builders.laboratory import opensignals

ROWS = [COUNTS[0], COUNTS[1, :1500], -COUNTS[0]]
FAST = ("--method", "wavelet")


def withings(path):
    rows = (
        f'2024-03-0{day} 09:00:00,Electrocardiogram,500,4,Left wrist,"{",".join(map(str, row))}"\n'
        for day, row in enumerate(ROWS, 1)
    )
    path.write_text(f"date,type,frequency,duration,wearposition,signal\n{''.join(rows)}")
    return path


def series(path):
    sets = "".join(aecg_set([row], ["I"], scale="1 uV") for row in ROWS)
    return aecg(path.with_suffix(".xml"), [("RHYTHM", sets)])


@pytest.mark.parametrize(
    ("build", "flags", "outputs"),
    [
        (withings, (), ["a.csv"]),
        (withings, ("--format", "npz"), ["a.npz", "a_2.npz", "a_3.npz"]),
        (series, (), ["a.hea", "a_2.hea", "a_3.hea"]),
    ],
)
def test_each_is_denoised_on_its_own(cli, tmp_path, build, flags, outputs):
    path = build(tmp_path / "a.csv")
    status, output, _ = cli("denoise", path, "-o", tmp_path / "out", *flags, *FAST)
    assert (status, "3 of 3 recordings" in output) == (0, True)
    found = [each for name in outputs for each in dfbank.read_all(tmp_path / "out" / name)]
    for noisy, clean in zip(dfbank.read_all(path), found, strict=True):
        expected = dfbank.denoise(noisy.ecg[0].samples, 500, "wavelet")
        np.testing.assert_allclose(clean.ecg[0].samples, expected, atol=0.05)
        assert clean.start_date == noisy.start_date


def test_one_without_an_ecg_gets_a_note_and_none_with_one_is_a_failure(cli, refusal, tmp_path):
    path = opensignals(tmp_path / "a.h5", [("EDA", "EMG"), ("RESP", "ECG")])
    status, output, _ = cli("denoise", path, "-o", tmp_path / "out", *FAST)
    assert (status, "recording 2 was not denoised: no channel" in output) == (0, True)
    opensignals(path, [("EDA", "EMG")] * 2)
    assert "--channels" in refusal("denoise", path, "-o", tmp_path / "none", *FAST)
    assert not any((tmp_path / "none").iterdir())
