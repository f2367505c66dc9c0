"""Examples of several leads, the QT benchmark's, and the data module's test part."""

import multiprocessing
import pickle
from multiprocessing.reduction import ForkingPickler

import numpy as np
import pytest

import dfbank
from dfbank.data import NoisyECG, NoisyECGDataModule, synthetic_ecg, variations
from dfbank.data.databases import qt
from dfbank.data.noise import Recorded
from dfbank.throughput import synthetic_batches

ECG, BEATS = synthetic_ecg(30, 250)
SIZES = np.array([1, -2, 0.5])
CLEAN = np.array([np.outer(SIZES, ECG) * gain for gain in (1, 3)])
HISS = np.random.default_rng(0).standard_normal(len(ECG))


def parts(example):
    clean = example["clean"].numpy()
    return clean, example["noisy"].numpy() - clean


def snr_db(clean, noise):
    return 10 * np.log10(clean.var(-1).sum() / noise.var(-1).sum())


@pytest.mark.parametrize("changes", [(), [variations.Pause(p=0)]])
def test_an_example_has_one_hearts_leads_in_order_with_their_beats(changes):
    data = NoisyECG(CLEAN, None, 250, snr_db=3, leads=3, variations=changes)
    correlations = []
    for example in map(data.__getitem__, range(20)):
        clean, noise = parts(example)
        np.testing.assert_allclose(clean, np.outer(SIZES, clean[0]), atol=1e-5)
        assert snr_db(clean, noise) == pytest.approx(3, abs=0.01)
        assert example["beats"].shape == (3, 2500)
        beats = np.flatnonzero(example["beats"][1])
        assert 10 <= len(beats) <= 13
        assert np.median(clean[0, beats]) > 0.8 * clean[0].max()
        correlations.append(np.abs(np.corrcoef(noise)[np.triu_indices(3, 1)]).max())
    assert min(correlations) < 0.3 < 0.7 < max(correlations)


def test_noise_of_as_many_leads_stays_together_in_every_part():
    noise = np.outer([1, 5, -1], HISS)[None]
    module = NoisyECGDataModule(CLEAN, noise, 250, leads=3, window_s=2, test_share=0.2)
    for data in (module.train_data, module.validation_data, module.test_data):
        added = parts(data[0])[1]
        np.testing.assert_allclose(added, np.outer([1, 5, -1], added[0]), atol=1e-4)


def test_too_few_leads_are_refused_and_one_keeps_its_axis(small_data):
    with pytest.raises(dfbank.DfbankError, match="has 3 leads, and 12"):
        NoisyECG(CLEAN, None, 250, leads=12)
    assert NoisyECG(CLEAN, None, 250, leads=1)[0]["noisy"].shape == (1, 2500)
    assert NoisyECG.from_physionet(small_data, leads=12)[0]["beats"].shape == (12, 3600)


@pytest.mark.parametrize("varied", [False, True])
def test_every_example_has_its_snr_though_the_noise_is_mostly_flat(varied):
    noise = Recorded(np.r_[np.zeros(400_000), HISS[:500]], 250, varied)
    data = NoisyECG(ECG, noise, 250, window_s=2, snr_db=6)
    np.testing.assert_allclose([snr_db(*parts(data[n])) for n in range(20)], 6, atol=0.01)


def test_the_test_part_has_people_of_its_own_or_says_that_it_has_not():
    people = [ECG + 10 * number for number in range(10)]

    def who(loader):
        return {round(float(x.mean()) / 10) for batch in loader for x in batch["clean"]}

    options = {"window_s": 1, "length": 60, "validation_length": 20}
    module = NoisyECGDataModule(people, None, 250, test_share=0.2, **options)
    found = [
        who(x)
        for x in (module.train_dataloader(), module.val_dataloader(), module.test_dataloader())
    ]
    assert sorted(number for each in found for number in each) == list(range(10))
    with pytest.warns(UserWarning, match="test_share"):
        NoisyECGDataModule(people, None, 250, **options).test_dataloader()


@pytest.mark.parametrize("version", [1, 2])
def test_the_qt_examples_are_the_protocols(qt_data, version):
    test = NoisyECG.from_physionet(qt_data, f"qt{version}", "test")
    expected = qt.read_test(qt_data)[version].noisy
    np.testing.assert_allclose([test[n]["noisy"] for n in range(len(test))], expected, atol=1e-5)
    train = NoisyECG.from_physionet(qt_data, f"qt{version}")
    assert len(train) == sum(len(qt.read_beats(qt_data, name)) for name in train.records["qtdb"])
    clean, noise = parts(train[3])
    wander = qt.read_wander(qt_data, version, False)[3 * 512 : 4 * 512]
    ratio = np.random.RandomState(1234).randint(20, 200, 4)[3] / 100
    np.testing.assert_allclose(noise, wander * ratio * np.ptp(clean) / np.ptp(wander), atol=1e-5)
    module = NoisyECGDataModule.from_physionet(qt_data, f"qt{version}")
    groups = [
        x.records["qtdb"] for x in (module.train_data, module.validation_data, module.test_data)
    ]
    assert sorted(groups[0] + groups[1]) == train.records["qtdb"]
    assert not {*train.records["qtdb"]} & {*groups[2]}
    with pytest.raises(dfbank.DfbankError, match="are fixed"):
        NoisyECG.from_physionet(qt_data, "qt1", snr_db=0)


def test_a_model_that_met_the_qt_test_records_gets_a_note(qt_data, recwarn):
    models = {task: dfbank.nn.WaveletThreshold(learnable=True) for task in ("stress", "qt1")}
    for task, model in models.items():
        dfbank.train(model, NoisyECG.from_physionet(qt_data, task), 1, batch_size=2)
    notes = dfbank.evaluate(models | {"shipped": "filterbank-learned"}, "qt1", qt_data).notes
    assert [note.split(" was trained on ")[0] for note in notes] == ["stress", "shipped"]


def test_spawned_processes_map_one_copy_of_the_corpus():
    batches = synthetic_batches(2, is_joint=False)
    sent = bytes(ForkingPickler.dumps(batches))
    assert len(sent) < len(pickle.dumps(batches)) / 4
    assert bytes(ForkingPickler.dumps(pickle.loads(sent))) == sent  # a worker's own workers too
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        np.testing.assert_array_equal(
            pool.apply(batches.__getitem__, [(0, 0, 1)])["noisy"], batches[0, 0, 1]["noisy"]
        )
