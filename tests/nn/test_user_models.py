"""Anyone's model is a method."""

import subprocess
import sys
from collections import OrderedDict

import numpy as np
import pytest
import safetensors.torch
import torch
from torch import nn

import dfbank
from dfbank.nn import Denoiser, FilterBankDenoiser, Resampled, WaveletWiener
from dfbank.nn.checkpoint import read_tensors

X = torch.randn(2, 900, generator=torch.Generator().manual_seed(0))
SOURCE = """
import dfbank, torch

@dfbank.register_model("my-net")
class MyNet(dfbank.nn.Denoiser):
    'A moving mean.'
    def __init__(self, taps=5):
        super().__init__(taps=taps)
        self.conv = torch.nn.Conv1d(1, 1, taps, padding="same")
    def forward(self, x):
        return self.conv(x.reshape(-1, 1, x.shape[-1])).reshape(x.shape)
"""


@pytest.fixture(autouse=True)
def _classes(own_registry):
    global Net, Plain, Halved

    @dfbank.register_model("net")
    class Net(Denoiser):
        def __init__(self, width=4):
            super().__init__()
            self.layers = nn.Sequential(nn.Conv1d(1, width, 1), nn.BatchNorm1d(width), nn.Dropout())

        def forward(self, x):
            return self.layers(x.reshape(-1, 1, x.shape[-1])).sum(1).reshape(x.shape)

    @dfbank.register_model("plain")
    class Plain(nn.Module):
        def __init__(self, inner, *, width=2000):
            super().__init__()
            self.inner = inner

        def forward(self, x):
            return x - self.inner(x)

    @dfbank.register_model("halved")
    class Halved(WaveletWiener):
        def __init__(self, depth):
            super().__init__(levels=depth, learnable=True)

        def forward(self, x):
            return super().forward(x) / 2


def partly_compiled():
    model = Net()
    model.layers = torch.compile(model.layers, backend="eager")
    return model


MODELS = {
    "a subclass that does not pass its settings on": lambda: Net(7),
    "a plain module that holds a layer": lambda: Plain(WaveletWiener(learnable=True)),
    "a subclass of a layer": lambda: Halved(3),
    "a row of layers": lambda: nn.Sequential(WaveletWiener(k=2), Net()),
    "a row with names": lambda: nn.Sequential(OrderedDict(a=Net(), b=FilterBankDenoiser())),
    "at another rate": lambda: Resampled(Net(), 500),
    "compiled": lambda: torch.compile(Net(), backend="eager"),
    "partly compiled": partly_compiled,
}


@pytest.mark.parametrize("kind", MODELS)
def test_saves_loads_and_denoises(kind, scramble, tmp_path):
    model, path = scramble(MODELS[kind](), 0.3).eval(), tmp_path / "model.safetensors"
    dfbank.save(model, path)
    with torch.compiler.set_stance("force_eager"):
        torch.testing.assert_close(dfbank.load(path)(X), model(X))
        x = X.double().numpy()
        expected = dfbank.denoise(x, 250, model)
    np.testing.assert_allclose(dfbank.denoise(x, 250, path), expected, atol=1e-6)


def test_a_plain_modules_rate_is_stored(tmp_path):
    (model := Plain(Net())).fs = 500
    dfbank.save(model, tmp_path / "model.safetensors")
    result = dfbank.denoise(X, 500, tmp_path / "model.safetensors")
    torch.testing.assert_close(result, model.eval()(X))


def test_what_would_not_load_is_refused_at_once(tmp_path):
    class Unregistered(WaveletWiener):
        pass

    (grown := Net()).extra = nn.Linear(1, 1)
    cases = {
        "Conv1d cannot be saved.*register_model": nn.Sequential(Net(), nn.Conv1d(1, 1, 1)),
        "Unregistered cannot be saved": Unregistered(),
        "argument of type ndarray": Plain(Net(), width=np.zeros(3)),
        "every part in the constructor": grown,
        "one rate": nn.Sequential(Net(), Resampled(Net(), 500)),
    }
    for message, model in cases.items():
        with pytest.raises(dfbank.DfbankError, match=message):
            dfbank.save(model, tmp_path / "model.safetensors")
    assert not list(tmp_path.iterdir())
    for name in ("enhancer", "wavelet-wiener-learned", "net"):
        with pytest.raises(dfbank.DfbankError, match="taken"):
            dfbank.register_model(name)(Unregistered)


@pytest.mark.parametrize("name", ["this", "this.s", "this:s"])
def test_loading_imports_nothing_that_a_checkpoint_names(tmp_path, name):
    dfbank.save(Net(), path := tmp_path / "model.safetensors")
    tensors, metadata = read_tensors(path, "model")
    path.write_bytes(safetensors.torch.save(tensors, metadata | {"architecture": name}))
    with pytest.raises(dfbank.DfbankError, match="--import"):
        dfbank.load(path)
    assert "this" not in sys.modules


def test_inference_is_in_eval_mode_and_leaves_each_part_as_it_was():
    model = Net()
    model.layers[2].eval()
    first = dfbank.denoise(X, 360, model)
    assert [part.training for part in model.modules()] == [True, True, True, True, False]
    assert model.layers[1].num_batches_tracked == 0
    torch.testing.assert_close(first, model.eval()(X))


def test_the_commands_know_an_imported_model(cli, small_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "my_models.py").write_text(SOURCE)
    assert "A moving mean." in cli("methods", "--import", "my_models")[1]
    del sys.modules["my_models"]
    assert cli("demo", "--samples", "in")[0] == 0
    data, model = ("--data", small_data), ("--method", "run/model.safetensors")
    for command in (
        ("train", *data, "--method", "my-net", "--set", "taps=9", "--steps", 2, "-o", "run"),
        ("train", *data, "--resume", "--steps", 3, "-o", "run"),
        ("train", *data, "--init", model[1], "--steps", 1, "-o", "tuned"),
        ("evaluate", *data, *model, "--method", "my-net", "--part", "validation"),
        ("denoise", "in/noisy.csv", *model, "-o", "out"),
        ("denoise", "in/noisy.csv", "--method", "my-net", "-o", "untrained"),
        ("report", "in/noisy.csv", *model, "--duration", 10),
    ):
        status, _, errors = cli(*command)
        assert status == 0, errors
    assert dfbank.load(model[1]).conv.kernel_size == (9,)


@pytest.mark.slow
def test_new_processes_find_a_model_by_import_or_by_entry_point(tmp_path):
    def run(*arguments):
        command = [sys.executable, "-m", "dfbank", *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    (tmp_path / "code").mkdir()
    (tmp_path / "code/my_models.py").write_text(SOURCE)
    np.save(tmp_path / "x.npy", X.numpy())
    denoise = ("denoise", "x.npy", "--fs=360", "--method=my-net", "--channels=0")
    assert "import the module" in run(*denoise, "-o", "a").stderr
    assert run(*denoise, "-o", "b", "--import", "code/my_models.py", "--workers=1").returncode == 0
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[dfbank.models]\nmine = my_models\nbad = no_such\n")
    (tmp_path / "code/my_models.py").rename(tmp_path / "my_models.py")
    done = run(*denoise, "-o", "c")
    assert done.returncode == 0
    assert "the plugin bad failed" in done.stderr
