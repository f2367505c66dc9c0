"""Train any denoiser with Lightning."""

from typing import TYPE_CHECKING

from dfbank.lazy import lazy_names

if TYPE_CHECKING:
    from dfbank.training.task import DenoisingTask

__all__ = ["DenoisingTask"]

__getattr__ = lazy_names(__name__, {"DenoisingTask": "task"})


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
