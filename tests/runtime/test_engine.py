"""What the engine does for every operation: chunks, reach, leads, outputs, memory and precision."""

import numpy as np
import pytest
import torch

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.io.lazy import Lazy
from dfbank.nn.base import Denoiser
from dfbank.nn.networks.network import Network, StreamingNetwork, UncertaintyHead
from dfbank.runtime import chunks, engine
from dfbank.runtime.sources import as_source

CPU = torch.device("cpu")
METHODS = [method.name for method in dfbank.methods()]
X = synthetic_ecg(12, 250)[0] + 0.1 * synthetic_noise(12, 250)
CALLS = {
    "denoise": lambda x, **more: dfbank.denoise(x, 250, **more),
    "denoise_many": lambda x, **more: dfbank.denoise_many([x], 250, **more)[0],
    "detect_beats": lambda x, **more: dfbank.detect_beats(x, 250, **more),
    "analyse": lambda x, **more: field(dfbank.analyse(x, 250, "enhancer", **more), "beats"),
    "heart_rate": lambda x: field(dfbank.heart_rate(x, 250), "bpm"),
    "signal_average": lambda x: dfbank.signal_average(x, 250),
}


def field(found, name):
    return (
        [getattr(row, name) for row in found] if isinstance(found, list) else getattr(found, name)
    )


def results(operation, x, fs):
    return list(engine.run(operation, engine.cut(operation, as_source(x, fs))))


class Echoes(Denoiser):
    reach_s = 75.0

    def forward(self, x):
        padded = torch.nn.functional.pad(x, (75 * 360, 75 * 360))
        return padded[..., : x.shape[-1]] + padded[..., -x.shape[-1] :]


@pytest.mark.parametrize("fs", [128, 360, 361, 511.422])
def test_chunks_follow_a_models_reach(fs, monkeypatch):
    x = np.random.default_rng(0).standard_normal(round(450 * fs))
    whole = dfbank.denoise(x, fs, Echoes())
    monkeypatch.setattr(chunks, "LONGEST_S", 60)
    np.testing.assert_allclose(dfbank.denoise(x, fs, Echoes()), whole, atol=1e-9)


def test_gradients_pass_through_the_seams(monkeypatch):
    monkeypatch.setattr(chunks, "LONGEST_S", 60)
    x = torch.randn(300 * 360, requires_grad=True)
    weights = torch.randn(len(x))
    (expected,) = torch.autograd.grad(Echoes()(x) @ weights, x)
    (found,) = torch.autograd.grad(dfbank.denoise(x, 360, Echoes()) @ weights, x)
    torch.testing.assert_close(found, expected)


def test_one_pass_gives_several_outputs_at_the_callers_rate(monkeypatch):
    def compute(segments):
        return [
            {
                "clean": each.signals,
                "index": each.chunk.origin + torch.ones_like(each.signals).cumsum(-1) - 1,
            }
            for each in segments
        ]

    monkeypatch.setattr(chunks, "LONGEST_S", 60)
    x = np.sin(np.arange(200 * 500) / 100)
    found = results(engine.Operation(compute, CPU), x, 500)
    assert len(found) == 3
    np.testing.assert_allclose(torch.cat([r.clean[0] for r in found])[99:-99], x[99:-99], atol=1e-4)
    indices = torch.cat([result.held("index")[0] for result in found])
    np.testing.assert_array_equal(indices, np.arange(len(x)) * 360 // 500)


@pytest.mark.parametrize("seconds", [1, 130])
def test_joint_leads_stay_together_even_when_memory_runs_out(seconds, monkeypatch):
    def less_their_mean(segments):
        if sum(len(each.signals) for each in segments) > 1:
            raise torch.OutOfMemoryError
        return [{"clean": each.signals - each.signals.mean(-2, keepdim=True)} for each in segments]

    monkeypatch.setattr(chunks, "LONGEST_S", 60)
    x, clean = torch.randn(5, 3, seconds * 360), torch.zeros(15, seconds * 360)
    for result in results(engine.Operation(less_their_mean, CPU, joint=True), x, 360):
        clean[result.track.rows, result.chunk.first : result.chunk.last] = result.clean
    torch.testing.assert_close(clean.reshape(x.shape), x - x.mean(1, keepdim=True))


@pytest.mark.parametrize("call", CALLS)
def test_every_call_survives_too_little_memory_for_its_batch(call, monkeypatch):
    x = np.stack([X, -X, 2 * X])
    expected, compute, refused = CALLS[call](x), engine._compute, []

    def cramped(operation, transfer, batch):
        if sum(len(segment.signals) for segment in batch) > 1:
            refused.append(batch)
            raise torch.OutOfMemoryError
        return compute(operation, transfer, batch)

    monkeypatch.setattr(engine, "_compute", cramped)
    for row, wanted in zip(CALLS[call](x), expected, strict=True):
        np.testing.assert_allclose(row, wanted, atol=1e-4)
    assert refused


@pytest.mark.parametrize("call", CALLS)
def test_every_call_takes_a_channels_data(call):
    lazy = Lazy(len(X), lambda start, stop: X[start:stop])
    np.testing.assert_array_equal(CALLS[call](lazy), CALLS[call](X))


@pytest.mark.parametrize("call", [dfbank.analyse, dfbank.heart_rate, dfbank.signal_average])
def test_a_long_channel_is_never_read_whole(call, monkeypatch):
    monkeypatch.setattr(chunks, "LONGEST_S", 120)
    monkeypatch.setattr("dfbank.runtime.ensemble.BLOCK", 100 * 250)
    spans = []

    def read(start, stop):
        spans.append(stop - start)
        return X[np.arange(start, stop) % len(X)]

    call(Lazy(500 * 250, read), 250)
    assert max(spans) <= 240 * 250


@pytest.mark.parametrize("method", METHODS)
def test_a_device_without_float64_gets_float32_and_loses_no_digit_to_an_offset(method, monkeypatch):
    model, dtypes, resample = dfbank.load(method), set(), engine.resample
    expected = dfbank.denoise(X + 1e6, 250, model)
    monkeypatch.setattr(engine, "has_float64", lambda _: False)
    monkeypatch.setattr(engine, "resample", lambda x, *a: dtypes.add(x.dtype) or resample(x, *a))
    found = dfbank.denoise(X + 1e6, 250, model)
    assert (dtypes, found.dtype) == ({torch.float32}, np.float64)
    assert abs(found - expected).mean() < 1e-4


@pytest.mark.parametrize("method", ["enhancer-live", "enhancer-small", "filterbank", "beats"])
def test_so_does_a_stream(method, monkeypatch):
    def streamed():
        stream = dfbank.Stream(250, method)
        return np.concatenate([*map(stream.push, np.split(X + 1e6, 4)), stream.flush()])

    expected, dtypes = streamed(), set()
    for module in ("api.stream", "runtime.lines"):
        monkeypatch.setattr(f"dfbank.{module}.has_float64", lambda _: False)
    monkeypatch.setattr(
        "dfbank.runtime.lines.resample",
        lambda x, ratio, crossings: dtypes.add(x.dtype) or engine.resample(x, ratio, crossings),
    )
    np.testing.assert_allclose(streamed(), expected, atol=1e-4, rtol=0)
    assert dtypes == {torch.float32}


@pytest.mark.parametrize("call", ["denoise", "denoise_many", "detect_beats", "analyse"])
def test_bfloat16_reaches_the_network_and_changes_little(call, network_dtypes):
    expected = CALLS[call](X)
    assert network_dtypes == {torch.float32}
    network_dtypes.clear()
    found = CALLS[call](X, precision="bfloat16")
    assert (network_dtypes, found.dtype) == ({torch.bfloat16}, expected.dtype)
    np.testing.assert_allclose(found, expected, atol=0.02 if "denoise" in call else 1)
    with pytest.raises(dfbank.DfbankError, match="unknown precision 'float16': choose float32 or"):
        CALLS[call](X, precision=torch.float16)


def test_bfloat16_in_a_stream_and_in_the_commands(network_dtypes, cli, refusal, tmp_path):
    dfbank.Stream(250, precision=torch.bfloat16).push(X)
    assert network_dtypes == {torch.bfloat16}
    np.save(record := tmp_path / "x.npy", X)
    for command in ("denoise", "beats", "report"):
        network_dtypes.clear()
        arguments = command, record, "--fs", 250, "-o", tmp_path / command, "--precision"
        assert "unknown precision" in refusal(*arguments, "8")
        assert cli(*arguments, "bf16")[0] == 0
        assert network_dtypes == {torch.bfloat16}


def test_a_frozen_method_is_the_same_at_any_precision():
    for method in ("filterbank", "tf-wiener", "wavelet-wiener", "motion-wiener"):
        found = dfbank.denoise(X.astype(np.float32), 250, method, precision="bfloat16")
        np.testing.assert_array_equal(found, dfbank.denoise(X.astype(np.float32), 250, method))


@pytest.fixture
def network_dtypes():
    """The dtypes that the networks have given. The second stage stays exact."""
    found = set()

    def note(module, _, output):
        if isinstance(module, Network | StreamingNetwork | UncertaintyHead):
            found.add(output.dtype)

    with torch.nn.modules.module.register_module_forward_hook(note):
        yield found
