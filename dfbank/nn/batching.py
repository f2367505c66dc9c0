"""Group rows into calls of the size that a device works best on."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

# Samples in a batch: enough to hide Python's overhead, or to keep an accelerator busy.
CPU_SAMPLES = 2**21
DEVICE_SAMPLES = 2**24
# A layer holds many values for each sample, so it gets this many times fewer samples in a call.
NETWORK_LOAD = 16
# On an accelerator, where no cache is to be fitted, a call takes this many times as much.
DEVICE_CALL = 4


def batch_samples(device: torch.device) -> int:
    return CPU_SAMPLES if device.type == "cpu" else DEVICE_SAMPLES


def batched_by_length(
    function: Callable[[Tensor], Tensor], signals: Sequence[Tensor]
) -> list[Tensor]:
    """Map ``(rows, time)`` to ``(rows, ...)``, in one call for all that are alike but for rows."""
    if len(signals) == 1:  # the length may then stay symbolic, as a compiler needs
        result = function(signals[0].reshape(-1, signals[0].shape[-1]))
        return [result.reshape(*signals[0].shape[:-1], *result.shape[1:])]
    groups = defaultdict(list)
    for index, x in enumerate(signals):
        groups[x.shape[-1], x.dtype].append(index)
    results = list(signals)
    for (length, _), indices in groups.items():
        rows = [signals[index].reshape(-1, length) for index in indices]
        joint = function(torch.cat(rows))
        for index, result in zip(indices, joint.split([len(each) for each in rows]), strict=True):
            results[index] = result.reshape(*signals[index].shape[:-1], *result.shape[1:])
    return results


def rows_per_call(rows: Tensor, load: int) -> int | None:
    """How many rows fit a CPU's cache, or keep another device busy.

    None stands for all, when compiling, or if gradients need them all kept anyway.
    """
    if torch.compiler.is_compiling() or (torch.is_grad_enabled() and rows.numel() <= CPU_SAMPLES):
        return None
    return _samples_per_call(rows) // load // rows.shape[-1] + 1


def in_batches(
    model: Callable[..., Tensor], rows: Tensor, load: int = NETWORK_LOAD, *others: Tensor
) -> Tensor:
    """Run ``model`` on a few rows at a time, and on the same rows of any ``others``."""
    if (count := rows_per_call(rows, load)) is None:
        return model(rows, *others)
    return torch.cat(list(map(model, *(each.split(count) for each in (rows, *others)))))


def in_padded_batches(
    function: Callable[..., Tensor], load: int, *arguments: Sequence[Tensor]
) -> list[Tensor]:
    """For each record, ``function(*its arguments, lengths)``, with similar records in one call.

    Every argument and result is ``(rows, ..., time)``. Shorter records are padded with zeros, and
    ``lengths`` is then ``(rows, 1)``; where none is, it is None.
    """
    results = list(arguments[0])
    for group in similar_records(arguments[0], load):
        records = [[each[n] for n in group] for each in arguments]
        result = function(*map(padded, records), lengths_of(records[0]))
        for n, part in zip(group, unpadded(result, records[0]), strict=True):
            results[n] = part
    return results


def padded(records: Sequence[Tensor]) -> Tensor:
    """The rows of all, with zeros after each up to the length of the longest."""
    if len(records) == 1:
        return records[0]
    length = max(x.shape[-1] for x in records)
    return torch.cat([F.pad(x, (0, length - x.shape[-1])) for x in records])


def lengths_of(records: Sequence[Tensor]) -> Tensor | None:
    """The ``(rows, 1)`` lengths that go with ``padded``; None if they are equal."""
    if len(records) == 1 or len({x.shape[-1] for x in records}) == 1:
        return None
    lengths = np.repeat([x.shape[-1] for x in records], list(map(len, records)))
    return torch.from_numpy(lengths[:, None]).to(records[0].device, non_blocking=True)


def unpadded(whole: Tensor, records: Sequence[Tensor]) -> list[Tensor]:
    """Each record's part of a result for ``padded(records)``."""
    if len(records) == 1:
        return [whole]
    parts = zip(whole.split(list(map(len, records))), records, strict=True)
    return [part[..., : x.shape[-1]] for part, x in parts]


def similar_records(signals: Sequence[Tensor], load: int) -> list[list[int]]:
    """Indices in groups that fit a call, longest first, and of which under half is padding."""
    if len(signals) == 1:  # the length may then stay symbolic, as a compiler needs
        return [[0]]
    groups: list[list[int]] = []
    latest: dict[object, tuple[list[int], int]] = {}
    for index in sorted(range(len(signals)), key=lambda n: -signals[n].shape[-1]):
        x = signals[index]
        group, rows = latest.get(kind := (x.shape[1:-1], x.dtype), ([index], 0))
        longest, most = signals[group[0]].shape[-1], _samples_per_call(x) // load
        if (
            rows
            and 2 * x.shape[-1] >= longest
            and (rows + len(x)) * x.shape[1:-1].numel() * longest <= most
        ):
            group.append(index)
        else:
            groups.append(group := [index])
            rows = 0
        latest[kind] = group, rows + len(x)
    return groups


def _samples_per_call(like: Tensor) -> int:
    return CPU_SAMPLES if like.is_cpu else DEVICE_CALL * DEVICE_SAMPLES
