"""SCP-ECG, ISHNE and MFER."""

import tracemalloc

import numpy as np
import pytest

import dfbank
from dfbank.io.formats import open_recording
from tests.io.builders.hospital import COUNTS, MICROVOLTS, ishne, mfer, scp


def samples(recording):
    return [lead.samples for lead in recording.ecg]


def test_scp_with_huffman_codes_and_an_interval_that_is_no_whole_rate(tmp_path):
    recording = dfbank.read(scp(tmp_path / "a.scp", 1024, packed=True))
    np.testing.assert_array_equal(samples(recording), MICROVOLTS)
    assert recording.ecg[0].fs == 976.5625


def test_scp_leads_that_were_recorded_in_turn_keep_their_times(tmp_path):
    gap = np.full(2000, np.nan)
    np.testing.assert_array_equal(
        samples(dfbank.read(scp(tmp_path / "a.scp", starts=(1, 2001)))),
        [np.r_[MICROVOLTS[0], gap], np.r_[gap, MICROVOLTS[1]]],
    )


def test_scp_tells_of_a_wrong_checksum_and_names_a_coding_that_it_lacks(tmp_path):
    path = scp(tmp_path / "a.scp")
    path.write_bytes(path.read_bytes()[:-1] + b"\x11")
    assert "checksum" in dfbank.read(path).notes[0]
    with pytest.raises(dfbank.DfbankError, match=r"is SCP-ECG .*bimodal compression"):
        dfbank.read(scp(path, bimodal=True))


@pytest.mark.parametrize(("promised", "notes"), [(2000, 0), (6000, 0), (500 * 86_400, 1)])
def test_ishne_however_its_length_is_stated_with_lead_faults_missing(tmp_path, promised, notes):
    counts = COUNTS[[0, 1, 0]]
    counts[2, 10:20] = -(2**15)
    recording = dfbank.read(ishne(tmp_path / "a.ecg", counts, (2, 0, 6), promised))
    assert [lead.name for lead in recording.ecg] == ["Lead X", "Lead 2", "II"]
    expected = np.where(counts == -(2**15), np.nan, 2.5 * counts)
    np.testing.assert_array_equal(samples(recording), expected)
    assert len(recording.notes) == notes


def test_a_day_of_ishne_stays_in_its_file(tmp_path):
    path = ishne(tmp_path / "a.ecg", promised=(day := 500 * 86_400))
    open_recording(path)  # imports the library
    with path.open("r+b") as file:
        file.truncate(path.stat().st_size + 4 * (day - 2000))
    tracemalloc.start()
    lead = open_recording(path).channels[1]
    found = len(lead.data), lead.data[1000:2000].tolist()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found, peak < 2**21) == ((day, MICROVOLTS[1, 1000:].tolist()), True)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("block", [1, 500])
@pytest.mark.parametrize(("interval", "fs"), [((0, -1, 2505), 250.5), ((1, -6, 1000), 1000)])
def test_mfer_in_any_layout(tmp_path, order, block, interval, fs):
    recording = dfbank.read(mfer(tmp_path / "a.mwf", order, block, interval, preamble=False))
    np.testing.assert_array_equal(samples(recording), MICROVOLTS)
    assert recording.ecg[0].fs == fs


def test_mfer_pressure_has_its_own_rate_and_unit_and_is_no_ecg(tmp_path):
    recording = dfbank.read(mfer(tmp_path / "a.mwf", block=100, pressure=True))
    pressure = recording.channels[2]
    assert (pressure.unit, pressure.fs, recording.frame_rate) == ("mmHg", 125, 125)
    np.testing.assert_array_equal(pressure.samples, np.arange(500) / 2)
    np.testing.assert_array_equal(samples(recording), MICROVOLTS)
