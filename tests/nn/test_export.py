import sys

import numpy as np
import onnxruntime
import pytest
import torch

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise

X = np.float32(
    [synthetic_ecg(61, 360, seed=n)[0] + 0.3 * synthetic_noise(61, 360, n) for n in (0, 1)]
)
X[1] += 0.2 * np.sin(2 * np.pi * 50.3 * np.arange(X.shape[1]) / 360)


@pytest.mark.parametrize("name", ["enhancer", "enhancer-small"])
def test_onnx_runtime_agrees_at_any_batch_and_length(cli, refusal, tmp_path, name):
    status, output, _ = cli("export", "--method", name, "-o", tmp_path)
    (path,), model = tmp_path.iterdir(), dfbank.load(name)
    assert status == 0
    assert ("second stage" in output) == (name == "enhancer")
    assert b"network.py" not in path.read_bytes()
    session = onnxruntime.InferenceSession(path)
    model = dfbank.load(name, second_stage=False) if name == "enhancer" else model
    names = [each.name for each in session.get_outputs()]
    assert names == ["clean", "beat_logit", "error", "doubt_logit", "run_logit"]
    for batch, length in [(1, 1), (2, 90), (1, 3599), (2, 3600), (1, 3601), (1, 6300), (2, 21_601)]:
        x = X[:batch, :length]
        expected = model.estimate(torch.from_numpy(x))
        for key, result, own in zip(names, session.run(None, {"ecg": x}), expected, strict=False):
            tolerance = 0.02 if key.endswith("logit") else 1e-4
            np.testing.assert_allclose(result, own, atol=tolerance, rtol=0)
    assert not session.run(None, {"ecg": np.full((1, 9000), 3, np.float32)})[0].any()
    assert "--force" in refusal("export", "--method", name, "-o", path)


@pytest.mark.parametrize("name", ["wavelet", "wavelet-wiener-learned", "adaptive"])
def test_so_it_does_for_the_wavelet_layers(cli, tmp_path, name):
    if name == "adaptive":  # with two shallow rows, which export sooner than its five
        rows = [{"levels": 1, "k": k} for k in (1.0, 4.0)]
        dfbank.save(
            dfbank.nn.AdaptiveWaveletWiener([12.0], rows), name := tmp_path / "a.safetensors"
        )
    assert cli("export", "--method", name, "-o", tmp_path / "layer.onnx")[0] == 0
    session, layer = onnxruntime.InferenceSession(tmp_path / "layer.onnx"), dfbank.load(name)
    for x in (X[:1, :1], X[:, :90], X[:1, :3599], X, np.full((1, 900), 3, np.float32)):
        (clean,) = session.run(["clean"], {"ecg": x})
        assert np.abs(clean - layer(torch.from_numpy(x)).numpy()).mean() < 1e-5


def test_the_streaming_graph_fed_hop_by_hop_equals_denoise(cli, tmp_path):
    assert cli("export", "--streaming", "-o", tmp_path)[0] == 0
    session = onnxruntime.InferenceSession(tmp_path / "enhancer-live.onnx")
    facts = session.get_modelmeta().custom_metadata_map
    hop, size, delay = (int(facts[name]) for name in ("hop", "state_size", "delay"))
    x = np.vstack([X, np.float32(synthetic_ecg(61, 360)[0])])[:, : 400 * hop] + 5
    x[0, 4000:9000] = x[0, 3999]  # a gap, held
    for batch in (x, x[:1, : 20 * hop]):
        state, hops = np.zeros((len(batch), size), np.float32), []
        for ecg in np.split(batch, batch.shape[1] // hop, 1):
            clean, state, *heads = session.run(None, {"ecg": ecg, "state": state})
            hops.append([clean, *heads])
        late = np.concatenate(hops, -1)[..., delay:]
        expected = dfbank.denoise(batch, 360, "enhancer-live")[:, :-delay]
        np.testing.assert_allclose(late[0], expected, atol=1e-3, rtol=0)
    heads = dfbank.load("enhancer-live").estimate(torch.from_numpy(batch)).stacked()[:, 1:, :-delay]
    np.testing.assert_allclose(late[1:], heads.transpose(0, 1), atol=0.02, rtol=0)


def test_refusals(refusal, tmp_path, monkeypatch):
    assert "add --streaming" in refusal("export", "--method", "enhancer-live", "-o", tmp_path)
    assert "drop --streaming" in refusal("export", "--method", "enhancer", "--streaming")
    assert "beat detector" in refusal("export", "--method", "tf-wiener", "-o", tmp_path)
    assert "only the enhancers" in refusal("export", "--method", "nlm", "-o", tmp_path)
    monkeypatch.setitem(sys.modules, "onnxscript", None)
    assert 'pip install ".[export]"' in refusal("export", "-o", tmp_path)
