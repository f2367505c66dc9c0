"""Each command loads its model once, and puts a signal through it once."""

from collections import Counter

import numpy as np
import pytest
import torch

from dfbank.beats.detector import HOP
from dfbank.data import synthetic_ecg
from dfbank.nn import registry
from dfbank.transforms import FilterBank


@pytest.fixture
def counts(monkeypatch):
    """Checkpoints that are loaded, and rows that a network and the detector are given."""
    found, restore = Counter(), registry.restore

    def counting_restore(*arguments):
        model = restore(*arguments)
        if hasattr(model, "network"):
            first = model.network.embed
            first.register_forward_hook(lambda _, given, __: found.update(rows=len(given[0])))
        found.update(loads=1)
        return model

    def count(module, given, _):
        if isinstance(module, FilterBank) and module.hop == HOP:
            found.update(analyses=len(given[0]))

    monkeypatch.setattr(registry, "restore", counting_restore)
    registry._heads.cache_clear()  # an earlier test may have left them loaded
    with torch.nn.modules.module.register_module_forward_hook(count):
        yield found


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("denoise", {"loads": 2, "rows": 2}),  # the enhancer, and its measuring heads
        ("report", {"loads": 2, "rows": 2}),
        ("measure", {"loads": 2, "rows": 2}),
        ("beats --separate", {"loads": 2, "rows": 1, "analyses": 1}),
        ("quality", {"analyses": 1}),
        ("average", {"analyses": 1}),
        ("heart-rate", {"analyses": 2}),  # of the input, and of the filtered signal
    ],
)
def test_a_command(command, expected, counts, cli, tmp_path):
    np.save(record := tmp_path / "x.npy", [synthetic_ecg(9, 360, seed=n)[0] for n in (0, 1)])
    assert cli(*command.split(), record, "--fs", 360, "-o", tmp_path / "out")[0] == 0
    assert counts == expected
