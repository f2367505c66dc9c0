"""Seed the global random generators for a while, and then restore them."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch


def _gpu_generators() -> list[torch.Generator]:
    """None until CUDA is in use, so that seeding never starts it."""
    return list(torch.cuda.default_generators) if torch.cuda.is_initialized() else []


def seed_torch(seed: int) -> None:
    """Unlike ``torch.manual_seed``, this leaves no seed waiting for a GPU that is not in use."""
    for generator in (torch.default_generator, *_gpu_generators()):
        generator.manual_seed(seed)


@contextmanager
def keeping_torch_generators() -> Iterator[None]:
    """Put the states of the CPU's and the GPUs' generators back afterwards."""
    states = {each: each.get_state() for each in (torch.default_generator, *_gpu_generators())}
    try:
        yield
    finally:
        for generator, state in states.items():
            generator.set_state(state)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed Python's, NumPy's and torch's generators, as a user's code may draw from any."""
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    with keeping_torch_generators():
        seed_torch(seed)
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        try:
            yield
        finally:
            random.setstate(python)
            np.random.set_state(numpy)  # noqa: NPY002
