import gc

import numpy as np
import pytest
import torch
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import dfbank
from dfbank.beats.detector import BeatDetector
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.transforms.sliding import sliding_mean

METHODS = ["enhancer-live", "enhancer-small", "filterbank", "beats"]


def noisy(seconds, fs, seed=0, bpm=70, level=0.25):
    return synthetic_ecg(seconds, fs, bpm, seed)[0] + level * synthetic_noise(seconds, fs, seed)


def streamed(stream, x, sizes):
    parts, start = [], 0
    while start < x.shape[-1]:
        size = sizes[len(parts) % len(sizes)]
        parts.append(stream.push(x[..., start : start + size]))
        start += size
    return np.concatenate([*parts, stream.flush()], -1)


def check(method, x, fs, sizes):
    result = streamed(dfbank.Stream(fs, method), x, sizes)
    if method == "beats":
        np.testing.assert_array_equal(result, dfbank.detect_beats(x, fs, "filterbank"))
    else:
        np.testing.assert_allclose(result, dfbank.denoise(x, fs, method), atol=1e-4, rtol=0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fs", [50, 130, 360, 511.422, 1000])
def test_gives_the_offline_result_at_any_rate(method, fs):
    check(method, noisy(45, fs) + 3, fs, [round(fs), 0, 7, round(3.3 * fs)])


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=8)
@given(
    sizes=st.lists(st.integers(40, 3000), min_size=1, max_size=5),
    seed=st.integers(0, 99),
    bpm=st.integers(35, 170),
    level=st.sampled_from([0.01, 0.3, 1.0]),
)
def test_any_chunking(method, sizes, seed, bpm, level):
    x = noisy(14, 360, seed, bpm, level)
    assume(method.startswith("enhancer") or not has_a_tie_at_an_end(x))
    check(method, x, 360, sizes)


def has_a_tie_at_an_end(x):
    """Mirroring makes the detector's four outermost frames equal. Here they are also a peak."""
    subbands = BeatDetector().subbands(torch.from_numpy(x)[None])
    (feature,) = sliding_mean(subbands[:, 1:4].abs().sum(1), 3)
    return any(each[3] >= each[4:10].max() for each in (feature, feature.flip(0)))


@pytest.mark.xfail(reason="rounding settles the tie, and offline it hangs on the signal's mean")
def test_a_beat_on_the_tied_first_frames():
    check("beats", noisy(14, 360, seed=25, bpm=134, level=1.0), 360, [40])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("length", [1, 62, 700])
def test_one_sample_at_a_time(method, length):
    check(method, noisy(4, 250)[:length], 250, [1])


@pytest.mark.parametrize("method", METHODS)
def test_a_gap_at_the_start_of_a_lead_with_an_offset(method):
    x = noisy(12, 360, level=0.02) - 0.3
    x[:400] = np.nan
    check(method, x, 360, [len(x)])
    check(method, x, 360, [90])


@pytest.mark.parametrize("method", METHODS)
def test_gaps_and_a_long_pause(method):
    x = noisy(70, 250)
    x[:900], x[2000:2003], x[3000:4500], x[-5:] = np.nan, np.inf, np.nan, np.nan
    x[6000:16_000] = 0.01 * synthetic_noise(40, 250, 1)
    check(method, x, 250, [400])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fs", [50, 63, 100, 130, 199, 200, 250, 360, 511.422, 10_000])
def test_the_latency_is_what_it_states(method, fs):
    stream = dfbank.Stream(fs, method)
    assert stream.latency_s <= 2
    if method != "beats":
        ready = stream.push(np.zeros(round(3 * fs)))
        assert len(ready) == round(3 * fs) - round(stream.latency_s * fs)


@pytest.mark.parametrize("method", METHODS)
def test_memory_does_not_grow(method):
    def held():
        tensors = (each for each in gc.get_objects() if type(each) is torch.Tensor)
        return sum(tensor.untyped_storage().nbytes() for tensor in tensors)

    stream, x, sizes = dfbank.Stream(250, method), noisy(30, 250), []
    for turn in range(10):
        stream.push(x)
        sizes += [held()] if turn in (2, 9) else []
    assert sizes[1] < sizes[0] + x.nbytes / 4


def test_leads_tensors_and_a_second_signal():
    x = torch.tensor(np.stack([noisy(6, 250), np.full(1500, np.nan)]), dtype=torch.float32)
    stream = dfbank.Stream(250)
    for _ in range(2):
        result = torch.cat([stream.push(x[:, :3]), stream.push(x[:, 3:]), stream.flush()], -1)
        torch.testing.assert_close(
            result, dfbank.denoise(x, 250, "enhancer-small"), atol=1e-4, rtol=0, equal_nan=True
        )
    first, second = dfbank.Stream(250, "beats").push(x)
    assert (len(first) > 3, len(second)) == (True, 0)


def test_refusals():
    for method in ("enhancer", "filterbank-learned", torch.nn.Identity()):
        with pytest.raises(dfbank.DfbankError, match="can stream"):
            dfbank.Stream(250, method)
    stream = dfbank.Stream(250)
    stream.push(np.zeros((2, 10)))
    with pytest.raises(dfbank.DfbankError, match="time last"):
        stream.push(np.zeros((10, 2)))


@pytest.mark.parametrize("fs", [50, 125, 250, 360, 511.422, 2000])
def test_prompt_beats_come_within_their_latency_however_the_signal_is_cut(fs):
    ecg, beats = synthetic_ecg(20, fs)
    x, stream = (
        7 + ecg + 0.03 * synthetic_noise(20, fs),
        dfbank.Stream(fs, "beats", low_latency=True),
    )
    size, found = round(fs / 25), []
    for start in range(0, len(x), size):
        for beat in stream.push(x[start : start + size]):
            assert (start - beat) / fs <= stream.latency_s <= 0.45
            found.append(beat)
    found = np.r_[found, stream.flush()]
    np.testing.assert_allclose(found[found > fs] / fs, beats[beats > fs] / fs, atol=0.021)
    np.testing.assert_array_equal(streamed(stream, x, [len(x)]), found)
    assert not len(streamed(stream, np.full(len(x), 3.0), [99]))


@pytest.mark.parametrize("name", METHODS[:2])
@pytest.mark.parametrize("fs", [250, 360])
def test_flags_come_with_the_samples_however_the_signal_is_cut(eventful, fs, name):
    x = np.interp(np.arange(70 * fs) / fs, np.arange(len(eventful)) / 250, eventful)
    x[60 * fs : 64 * fs] = 0.3
    x[10 * fs : 14 * fs] *= 5
    stream, results = dfbank.Stream(fs, name, flags=True), []
    for size in (len(x), 1234):
        parts = [stream.push(x[start : start + size]) for start in range(0, len(x), size)]
        results.append([np.concatenate(each) for each in zip(*parts, stream.flush(), strict=True)])
    (clean, trusted, run), again = results
    np.testing.assert_allclose(
        clean, dfbank.denoise(x, fs, name), atol=1e-3 if "live" in name else 1e-4
    )
    np.testing.assert_array_equal([trusted, run], again[1:])
    seconds = np.array([5, 12, 25, 34, 51, 62, 68]) * fs
    assert np.delete(trusted[seconds], 3).tolist() == [True, False, True, False, False, True]
    assert np.flatnonzero(run[seconds]).tolist() == [3]
    for method, options in (("beats", {"flags": True}), ("filterbank", {"low_latency": True})):
        with pytest.raises(dfbank.DfbankError, match="choose"):
            dfbank.Stream(fs, method, **options)
