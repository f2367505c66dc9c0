"""A logistic model whose few weights ship as a readable file."""

import json
from importlib.resources import files

from torch import Tensor, nn

from dfbank.transforms.precision import Constant


class Logistic(nn.Module):
    """Maps ``(..., features)`` to a probability. ``experiments/afonso_fit.py`` makes the files."""

    def __init__(self, package: str, name: str) -> None:
        super().__init__()
        fitted = json.loads((files(package) / name).read_text())
        self.weights = Constant(fitted["weights"])
        self.bias = float(fitted["bias"])

    def forward(self, features: Tensor) -> Tensor:
        return ((features * self.weights(features)).sum(-1) + self.bias).sigmoid()
