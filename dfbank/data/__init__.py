"""Noisy and clean ECGs to train on, and noise to augment any model's batches with.

``dfbank.data.noise`` holds the kinds of noise, and ``dfbank.data.variations`` the changes to ECGs.
"""

from typing import TYPE_CHECKING

from dfbank.lazy import lazy_names

if TYPE_CHECKING:
    from dfbank.data import noise, variations
    from dfbank.data.augment import AddNoise
    from dfbank.data.datamodule import NoisyECGDataModule
    from dfbank.data.dataset import NoisyECG
    from dfbank.data.synthetic import synthetic_ecg, synthetic_noise

__all__ = [
    "AddNoise",
    "NoisyECG",
    "NoisyECGDataModule",
    "noise",
    "synthetic_ecg",
    "synthetic_noise",
    "variations",
]

__getattr__ = lazy_names(
    __name__,
    {
        "AddNoise": "augment",
        "NoisyECG": "dataset",
        "NoisyECGDataModule": "datamodule",
        "noise": "noise",
        "synthetic_ecg": "synthetic",
        "synthetic_noise": "synthetic",
        "variations": "variations",
    },
)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
