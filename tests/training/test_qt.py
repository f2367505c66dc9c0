import shutil

import numpy as np
import pytest
import wfdb

from dfbank.data import synthetic_ecg
from dfbank.data.databases import qt
from dfbank.training.qt_beats import QTBeats, QTData


@pytest.fixture
def data(tmp_path, small_data, write_record):
    shutil.copytree(small_data / "nstdb", tmp_path / "nstdb")
    for seed, name in enumerate(("sel30", "sel31", "sel33")):
        ecg, beats = synthetic_ecg(20, 250, seed=seed)
        path = write_record(tmp_path / "qtdb" / name, [ecg + 2], 250)
        samples = (beats[:, None] + [-60, -42, -12, 0]).ravel()
        wfdb.wrann(name, "new", samples, list("(p(N") * len(beats), write_dir=str(path.parent))
        path.with_suffix(".new").rename(path.with_suffix(".pu1"))
    (tmp_path / "qtdb" / "sel32.hea").write_text("a test record, unreadable")
    return tmp_path


def test_beats_are_cut_before_the_p_wave_and_levelled(data):
    beats = qt.read_beats(data, "sel30")
    assert beats.shape == (23, 512)
    np.testing.assert_allclose(beats.argmax(1), 16 + 70 * 360 / 250, atol=2)
    assert np.abs(beats[:, :20]).max() < 0.02


@pytest.mark.parametrize("version", [1, 2])
def test_training_sees_neither_test_records_nor_test_noise(data, version):
    frames = np.fromfile(data / "nstdb/bw.dat", "<i2").reshape(-1, 2)
    frames[325_000:], frames[:, 2 - version] = -32768, -32768
    frames.tofile(data / "nstdb/bw.dat")
    task = QTData(data, version)
    assert np.isfinite(task.wander).all()
    assert np.isfinite(task.validation.noisy).all()
    assert np.isnan(qt.read_wander(data, version, is_test=True)).all()
    assert task.description["records"] == {"qtdb": ["sel30", "sel33"]}
    batch = QTBeats(task, batch_size=64, seed=0)[0, 0, 1]
    noise = np.ptp((batch["noisy"] - batch["clean"]).numpy(), axis=-1)
    assert 0.2 <= noise.min() < noise.max() <= 2
