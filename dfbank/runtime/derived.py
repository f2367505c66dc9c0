"""Keep leads that are sums of others so, as III is II less I, going by the samples alone.

Every half second, the relations that hold in the five seconds around are read from the input, and
the output is projected onto them. The leads with the largest errors move most.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.beats.marks import is_on_host
from dfbank.runtime.devices import has_float64
from dfbank.transforms.framing import padded_with
from dfbank.transforms.precision import exact_matmul

# Relations are read from means over a frame, which lose most of the input's rounding.
FRAME_S = 0.014
STEP_FRAMES = 36
CONTEXT_STEPS = 5
# A relation may miss by this share of each lead's clean size, or of its quantisation step, but
# never by more than that of its input.
OF_SIZE = 0.015
OF_QUANTUM = 0.25
OF_INPUT = 0.2
# That is its root-mean-square miss. Rounding has no peaks, so no frame may miss by this many times
# as much: a notch in one lead does, and so do the QRSs of chest leads that are merely alike.
WORST_FRAME = 2.5
# A lead takes part if it has this share of the frames that the fullest has. Those that do must
# have so many frames in common for each of them.
LEAST_KNOWN = 0.2
FRAMES_PER_LEAD = 4
# A lead with less than this share in the relations is in them only by chance.
LEAST_SHARE = 1e-3
# Beside a gap a lead's variance counts so many times, and so it sways no other.
GAP_VARIANCE = 1e3
VALUES_AT_ONCE = 2**18
# cuSOLVER is reported to fail on about twice as many at once.
MOST_MATRICES = 2**14


def keep_derived(
    given: Tensor,
    clean: Tensor,
    error: Tensor,
    fs: float,
    start: int = 0,
    lengths: Tensor | None = None,
) -> Tensor:
    """``clean``, changed as little as ``error`` allows to obey the relations among ``given``.

    All are ``(..., leads, time)``, from sample ``start`` of a signal. Only ``given`` may have gaps.
    ``lengths`` are the ``(hearts, 1)`` of padded ``(hearts, leads, time)``.
    """
    is_absent = ~given.isfinite()
    if lengths is not None:
        given = padded_with(torch.nan, given, lengths[..., None])
    frame, length = max(round(FRAME_S * fs), 1), given.shape[-1]
    step = frame * STEP_FRAMES
    before = start % step
    wide = clean.device if has_float64(clean.device) else torch.device("cpu")

    def in_steps(x: Tensor, fill: float) -> Tensor:
        """``(hearts, steps, leads, samples)``."""
        padded = F.pad(
            x.reshape(-1, *x.shape[-2:]), (before, -(before + length) % step), value=fill
        )
        return padded.unflatten(-1, (-1, step)).transpose(1, 2)

    def frame_means(steps: Tensor) -> Tensor:
        return steps.detach().unflatten(-1, (-1, frame)).mean(-1).to(wide).double()

    inputs, outputs = in_steps(given.detach(), torch.nan), in_steps(clean, 0)
    jumps = inputs.diff().abs_()
    quanta = jumps.masked_fill_(~(jumps > 0), torch.inf).amin(-1, keepdim=True).to(wide).double()
    context = (frame_means(inputs), torch.nan), (frame_means(outputs), 0), (quanta, torch.inf)
    del inputs, jumps
    windows = [_windows(steps, CONTEXT_STEPS, fill) for steps, fill in context]
    # Each value is in ten windows, so a CPU takes a few edges at a time.
    count = VALUES_AT_ONCE // windows[0][:, 0].numel() + 1 if is_on_host(quanta) else None
    blocks = zip(*(each.split(count or each.shape[1], 1) for each in windows), strict=True)
    found = [_find_relations(*(x.flatten(3).flatten(0, 1) for x in block)) for block in blocks]
    relations, tolerance = (
        torch.cat([x.unflatten(0, (len(outputs), -1)) for x in parts], 1).flatten(0, 1)
        for parts in zip(*found, strict=True)
    )
    if is_on_host(relations) and not relations.any():
        return clean
    is_missing = in_steps(is_absent, False)
    has_gap = _around(is_missing.any(-1, keepdim=True), 1, False).any(-1)
    errors = _around(frame_means(in_steps(error, 0)), 1, 0) / tolerance[..., None]
    variance = errors.square().mean(-1).clamp(min=1)
    variance = variance * torch.where(has_gap.to(wide), GAP_VARIANCE, 1)
    matrices = (tolerance[..., None] * _excess(relations, variance) / tolerance[:, None]).to(clean)
    matrices, has_gap = (each.unflatten(0, (len(outputs), -1)) for each in (matrices, has_gap))

    def excess(edges: slice) -> Tensor:
        # Two leads with gaps close together must not be mended from each other's.
        is_spared = has_gap[:, edges, :, None] & is_missing.any(2, keepdim=True)
        return exact_matmul(matrices[:, edges], outputs).masked_fill(is_spared, 0)

    ramp = torch.arange(step, dtype=clean.dtype, device=clean.device) / step
    change = torch.lerp(excess(slice(-1)), excess(slice(1, None)), ramp)
    change = change.transpose(1, 2).flatten(2)[..., before : before + length]
    return clean - change.reshape(clean.shape)


def _around(steps: Tensor, count: int, fill: float) -> Tensor:
    """For each edge of each heart, the ``(leads, values)`` of ``count`` steps either side."""
    return _windows(steps, count, fill).flatten(3).flatten(0, 1)


def _windows(steps: Tensor, count: int, fill: float) -> Tensor:
    return F.pad(steps, (0, 0, 0, 0, count, count), value=fill).unfold(1, 2 * count, 1)


def _find_relations(given: Tensor, clean: Tensor, quanta: Tensor) -> tuple[Tensor, Tensor]:
    """Each lead's tolerance, and before it the weights, in that unit, that add the leads to zero.

    The weights are the columns of ``(edges, leads, leads)``: orthonormal, or zero.
    """
    known, quantum = given.isfinite().sum(-1), quanta.amin(-1)
    is_member = known > LEAST_KNOWN * known.amax(-1, keepdim=True)
    is_shared = (given.isfinite() | ~is_member[..., None]).all(1, keepdim=True)
    is_used, count = is_shared & is_member[..., None], is_shared.sum(-1, keepdim=True).clamp(min=1)

    def centred(x: Tensor) -> Tensor:
        x = torch.where(is_used, x, 0)
        return is_used * (x - x.sum(-1, keepdim=True) / count) / count.sqrt()

    given = centred(given)
    tolerance = torch.maximum(OF_SIZE * centred(clean).norm(dim=-1), OF_QUANTUM * quantum)
    tolerance = torch.minimum(tolerance, OF_INPUT * given.norm(dim=-1))
    is_member &= (tolerance > 0) & quantum.isfinite()
    is_member &= count[:, 0] >= FRAMES_PER_LEAD * is_member.sum(-1, keepdim=True)
    tolerance = torch.where(tolerance > 0, tolerance, 1)
    scaled = given / tolerance[..., None]
    is_member &= _null_space(scaled, is_member).square().sum(-1) > LEAST_SHARE
    relations = _null_space(scaled, is_member)
    worst = (relations.mT @ scaled).abs().amax(-1) * count[:, 0].sqrt()
    return relations * (worst < WORST_FRAME)[:, None], tolerance


def _null_space(scaled: Tensor, is_member: Tensor) -> Tensor:
    """The axes along which the members' norm is under 1, with zeros for the other axes."""
    members = scaled * is_member[..., None]
    products = members @ members.mT + torch.diag_embed(2.0 * ~is_member)
    found = map(torch.linalg.eigh, products.split(MOST_MATRICES))
    powers, axes = (torch.cat(each) for each in zip(*found, strict=True))
    return axes * (powers < 1)[:, None] * is_member[..., None]


def _excess(relations: Tensor, variance: Tensor) -> Tensor:
    """The matrices that give what to take off the leads: weighted least squares."""
    weighted = variance[..., None] * relations
    unused = torch.diag_embed(~relations.any(1)).double()
    return weighted @ torch.linalg.solve_ex(relations.mT @ weighted + unused, relations.mT).result
