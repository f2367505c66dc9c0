import sys

import numpy as np
import onnxruntime
import pytest

import dfbank
from dfbank.datasets.synthetic import synthetic_ecg, synthetic_noise

X = np.float32(
    [synthetic_ecg(61, 360, seed=n)[0] + 0.3 * synthetic_noise(61, 360, n) for n in (0, 1)]
)


@pytest.mark.parametrize("name", ["enhancer", "enhancer-small"])
def test_onnx_runtime_agrees_at_any_batch_and_length(cli, refusal, tmp_path, name):
    assert cli("export", "--method", name, "-o", tmp_path)[0] == 0
    (path,) = tmp_path.iterdir()
    assert b"network.py" not in path.read_bytes()
    session = onnxruntime.InferenceSession(path)
    for batch, length in [(1, 1), (2, 90), (1, 3599), (2, 3600), (1, 3601), (1, 6300), (2, 21_601)]:
        x = X[:batch, :length]
        clean, logits = session.run(None, {"ecg": x})
        np.testing.assert_allclose(clean, dfbank.denoise(x, 360, name), atol=1e-4, rtol=0)
        assert logits.shape == x.shape
    assert not session.run(None, {"ecg": np.full((1, 9000), 3, np.float32)})[0].any()
    assert "--force" in refusal("export", "--method", name, "-o", path)


def test_refusals(refusal, tmp_path, monkeypatch):
    assert "only the enhancers" in refusal("export", "--method", "wavelet", "-o", tmp_path)
    monkeypatch.setitem(sys.modules, "onnxscript", None)
    assert 'pip install ".[export]"' in refusal("export", "-o", tmp_path)
