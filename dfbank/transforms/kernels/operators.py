"""The kernels as torch operators with gradients: ``torch.ops.dfbank``."""

from importlib import import_module
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

RULES = ("hard", "soft", "hybrid", "wiener")
TAPS_AT_ONCE = 8

_LIBRARY = torch.library.Library("dfbank", "DEF")


def is_plain(x: Tensor) -> bool:
    """Whether it is numbers on the CPU, outside of tracing, ``vmap`` and forward-mode AD."""
    return (
        not torch.compiler.is_compiling()
        and type(x) in (Tensor, torch.nn.Parameter)
        and x.is_cpu
        and not (torch.jit.is_tracing() or torch._C._are_functorch_transforms_active())
        and torch.autograd.forward_ad._current_level < 0
    )


def takes(*tensors: Tensor) -> bool:
    """Whether the kernels can work on these."""
    return all(is_plain(x) and x.dtype == torch.float32 and x.numel() > 0 for x in tensors)


def split(x: Tensor, filters: Tensor) -> Tensor:
    """``(rows, time)`` into ``(rows, levels + 1, time)``, by ``(levels, 2, taps)`` filters."""
    if not filters.requires_grad:
        return torch.ops.dfbank.split(x, filters, 1)
    details = []
    for level, pair in enumerate(filters.split(1)):  # their gradients need each level's input
        x, detail = torch.ops.dfbank.split(x, pair, 2**level).unbind(1)
        details.append(detail)
    return torch.stack([x, *reversed(details)], 1)


def join(bands: Tensor, filters: Tensor) -> Tensor:
    """The way back. It is the adjoint of ``split`` with the taps reversed."""
    if not filters.requires_grad:
        return torch.ops.dfbank.join(bands, filters, 1)
    x, *details = bands.unbind(1)
    for level, detail in zip(reversed(range(len(filters))), details, strict=True):
        x = torch.ops.dfbank.join(torch.stack([x, detail], 1), filters[level, None], 2**level)
    return x


def wavelet_filter(
    x: Tensor,
    pilot: Tensor,
    filters: Tensor,
    factors: tuple[Tensor, Tensor, int],
    rule: str,
    window: tuple[int, int],
    constants: tuple[float, float],
) -> Tensor:
    """The kernel of that name, for ``(levels, 4, taps)`` filters. It has no gradients.

    ``factors`` are the noise's weights, the mask and their hop, and ``window`` is the median's half
    length and its step.
    """
    (weights, mask, hop), (levels, _, taps), x = factors, filters.shape, x.contiguous()
    weights, mask = weights.expand(len(x), levels, -1), mask.expand(len(x), levels + 1, -1)
    pairs, clean = (
        _in_groups(torch.stack([filters[:, :2], filters[:, 2:] / 2])),
        torch.empty_like(x),
    )
    _kernels("wavelet_filter").wavelet_filter(
        _array(x), _array(pilot), pairs, _array(weights), _array(mask),
        np.array([RULES.index(rule), *window, hop, taps // 2]), np.array(constants, np.float32),
        clean.numpy(),
    )  # fmt: skip
    return clean


def _kernels(name: str) -> Any:
    return import_module(f"{__package__}.{name}")


def _array(x: Tensor) -> np.ndarray:
    return x.detach().contiguous().numpy()


def _in_groups(filters: Tensor) -> np.ndarray:
    return _array(F.pad(filters, (0, -filters.shape[-1] % TAPS_AT_ONCE)))


def _new_bands(x: Tensor, filters: Tensor, spacing: int) -> Tensor:
    return x.new_empty(len(x), len(filters) + 1, x.shape[-1])


def _split(x: Tensor, filters: Tensor, spacing: int) -> Tensor:
    bands, first = _new_bands(x, filters, spacing), filters.shape[-1] // 2
    _kernels("filters").split(_array(x), _in_groups(filters), first, spacing, bands.numpy())
    return bands


def _new_signals(bands: Tensor, filters: Tensor, spacing: int) -> Tensor:
    return bands.new_empty(len(bands), bands.shape[-1])


def _join(bands: Tensor, filters: Tensor, spacing: int) -> Tensor:
    x, first = _new_signals(bands, filters, spacing), filters.shape[-1] // 2 - 1
    _kernels("filters").join(_array(bands), _in_groups(filters), first, spacing, x.numpy())
    return x


def _filter_gradient(x: Tensor, of_bands: Tensor, taps: int, spacing: int) -> Tensor:
    """That of one level of ``split``."""
    if torch.is_grad_enabled() or not takes(x, of_bands):  # it is to be differentiated in turn
        shifted = (x.roll((tap - taps // 2) * spacing, -1)[:, None] for tap in range(taps))
        return torch.stack([(of_bands * each).sum((0, 2)) for each in shifted], -1)[None]
    each = x.new_empty(len(x), 2, taps)
    _kernels("filters").correlate(_array(x), _array(of_bands), taps // 2, spacing, each.numpy())
    return each.sum(0, keepdim=True)


def _keep_inputs(ctx: Any, inputs: Any, output: Tensor) -> None:
    x, filters, ctx.spacing = inputs
    ctx.save_for_backward(x if filters.requires_grad else None, filters)


def _split_backward(ctx: Any, gradient: Tensor) -> Any:
    (x, filters), (for_x, for_filters, _) = ctx.saved_tensors, ctx.needs_input_grad
    return (
        torch.ops.dfbank.join(gradient, filters.flip(-1), ctx.spacing) if for_x else None,
        _filter_gradient(x, gradient, filters.shape[-1], ctx.spacing) if for_filters else None,
        None,
    )


def _join_backward(ctx: Any, gradient: Tensor) -> Any:
    (bands, filters), (for_bands, for_filters, _) = ctx.saved_tensors, ctx.needs_input_grad
    taps = filters.shape[-1]
    return (
        torch.ops.dfbank.split(gradient, filters.flip(-1), ctx.spacing) if for_bands else None,
        _filter_gradient(gradient, bands, taps, ctx.spacing).flip(-1) if for_filters else None,
        None,
    )


def _new_places(x: Tensor, half: int, step: int) -> Tensor:
    return x.new_empty(len(x), (x.shape[-1] - 2 * half - 1) // step + 1, dtype=torch.long)


def _median_places(x: Tensor, half: int, step: int) -> Tensor:
    places, bits = _new_places(x, half, step), _array(x.float()).view(np.int32)
    _kernels("medians").median_places(bits, half, step, places.numpy())
    if x.dtype == torch.float64:  # samples that tie in float32 may differ here
        rows, windows = (places < 0).nonzero().T
        tied = x.unfold(-1, 2 * half + 1, step)[rows, windows]
        places[rows, windows] = windows * step + torch.from_numpy(
            tied.numpy().argpartition(half)[:, half]
        )
    return places.where(places >= 0, ~places)


def _window_medians(x: Tensor, half: int, step: int) -> Tensor:
    """The gradient of this goes to the sample that is the median."""
    return x.gather(-1, torch.ops.dfbank.median_places(x.detach(), half, step))


def _register(schema: str, kernel: Any, shape: Any, backward: Any = None) -> None:
    name = _LIBRARY.define(f"{schema} -> Tensor")
    _LIBRARY.impl(name, kernel, "CPU")
    torch.library.register_fake(name := f"dfbank::{name}", shape, lib=_LIBRARY)
    if backward is not None:
        torch.library.register_autograd(name, backward, setup_context=_keep_inputs, lib=_LIBRARY)


_FILTERING, _WINDOWS = "(Tensor x, Tensor filters, int spacing)", "(Tensor x, int half, int step)"
_register(f"split{_FILTERING}", _split, _new_bands, _split_backward)
_register(f"join{_FILTERING}", _join, _new_signals, _join_backward)
_register(f"median_places{_WINDOWS}", _median_places, _new_places)
_LIBRARY.impl(
    _LIBRARY.define(f"window_medians{_WINDOWS} -> Tensor"),
    _window_medians,
    "CompositeImplicitAutograd",
)
