"""The networks that drive the enhancers. Every block maps ``(batch, frames, width)`` to itself."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.transforms.causal import Past

HEAD_WIDTH = 32
TAPS = 5
BLOCK = 32
LEAD_HEADS = 3
UNCERTAINTY_WIDTH = 64
# For each frame: the logits of no ECG and of a ventricular run, and the log error of its quarters.
UNCERTAINTY_OUTPUTS = 6
FEWEST_PRODUCTS = 2**23
# The streaming network's memory, and each convolution's dilation and taps ahead, in its steps.
MEMORY = 80
STREAMING_STAGES = (((1, 2), (2, 1), (4, 0)), ((1, 2), (2, 1)), ((4, 0), (1, 0)))


class Dense(nn.Linear):
    """A linear layer on ``(batch, frames, width)``.

    On a CPU, a large product runs as a convolution, whose kernels measured up to twice as fast as
    the matrix product's. Training in bfloat16 is the exception.
    """

    def forward(self, x: Tensor) -> Tensor:
        is_plain = x.is_cpu and not torch.compiler.is_compiling()
        if is_plain and x.numel() * self.out_features > FEWEST_PRODUCTS:
            is_mixed = torch.is_autocast_enabled("cpu") and torch.is_grad_enabled()
            if not is_mixed and x.dtype != torch.float64:
                return _frames(F.conv2d(_image(x), self.weight[:, :, None, None], self.bias))
        return F.linear(x, self.weight, self.bias)


class ConvBlock(nn.Module):
    """A dilated depthwise convolution over frames, then an MLP on each frame.

    One that does not look ``ahead`` can go on from a ``Past``.
    """

    def __init__(self, width: int, dilation: int, ahead: int = TAPS // 2) -> None:
        super().__init__()
        self.margins = (TAPS - 1 - ahead) * dilation, ahead * dilation
        self.conv = nn.Conv2d(
            width, width, (1, TAPS), padding=(0, max(self.margins)), dilation=(1, dilation),
            groups=width, bias=False,
        )  # fmt: skip
        self.norm = nn.LayerNorm(width)
        self.expand = Dense(width, 2 * width)
        self.project = Dense(2 * width, width)
        nn.init.zeros_(self.project.weight)

    def forward(self, x: Tensor, past: Past | None = None) -> Tensor:
        hidden = self.expand(self.norm(x + self._convolve(x, past)))
        return x + self.project(F.silu(hidden, inplace=not hidden.requires_grad))

    def _convolve(self, x: Tensor, past: Past | None) -> Tensor:
        frames, spacing = x.shape[1], self.conv.dilation[1]
        if past is None and not torch.compiler.is_compiling():
            # Channels-last would go to cuDNN, which plans anew for each shape and each thread. On
            # an H100 that took 0.5 s for a batch, where torch's own kernel is as fast at once.
            y = _frames(self.conv(_image(x).contiguous() if x.is_cuda else _image(x)))
            return y.narrow(1, max(self.margins) - self.margins[0], frames)
        # The compiler fuses shifted adds with their neighbours, which trains a fifth faster.
        taps = self.conv.weight.view(-1, TAPS).T
        padded = (
            F.pad(x, (0, 0, *self.margins)) if past is None else past.extend(x, self.margins[0])
        )
        if past is not None and frames == 1:
            return (padded[:, ::spacing] * taps).sum(1, keepdim=True)
        taps = taps.contiguous()
        total = padded[:, :frames] * taps[0]
        for lag in range(1, TAPS):
            total = total + padded[:, lag * spacing : lag * spacing + frames] * taps[lag]
        return total


class AttentionBlock(nn.Module):
    """Lets a frame look at the same phase of the other beats. It knows no positions.

    With ``memory``, a frame sees only itself and that many before it, which may lie in a ``Past``.
    """

    def __init__(self, width: int, memory: int | None = None) -> None:
        super().__init__()
        if width < 1 or width % HEAD_WIDTH:
            raise DfbankError(f"a width must be a multiple of {HEAD_WIDTH}, not {width}")
        self.memory = memory
        self.norm = nn.LayerNorm(width)
        self.expand = Dense(width, 3 * width)
        self.project = Dense(width, width)
        nn.init.zeros_(self.project.weight)
        # With keys equal to queries, frames attend to similar frames from the first step.
        # Left to be found by training, that cost 1.3 dB in short runs.
        query, key, _ = self.expand.weight.detach().chunk(3)
        key.copy_(query.mul_(1.7))
        nn.init.zeros_(self.expand.bias)

    def forward(self, x: Tensor, past: Past | None = None) -> Tensor:
        heads = self.expand(self.norm(x)).unflatten(-1, (3, -1, HEAD_WIDTH))
        query, key, value = heads.permute(2, 0, 3, 1, 4)
        if self.memory is None:
            gathered = _attend(query, key, value)
        elif past is None:
            gathered = _attend_to_past(query, key, value, self.memory)
        else:
            key, value = past.extend(key, self.memory, 2), past.extend(value, self.memory, 2)
            gathered = _attend(query, key, value, _hidden_keys(x, self.memory))
        return x + self.project(gathered.transpose(1, 2).flatten(2))


def _attend(query: Tensor, key: Tensor, value: Tensor, hidden: Tensor | None = None) -> Tensor:
    if not (query.is_cpu and query.dtype == torch.bfloat16):
        return F.scaled_dot_product_attention(
            query, key, value, None if hidden is None else ~hidden
        )
    # Spelled out: on a CPU the fused kernel is slower in bfloat16, and several times so backwards.
    is_trained = query.requires_grad or key.requires_grad
    scores = query * (HEAD_WIDTH**-0.5 / (1 if is_trained else math.log(2))) @ key.transpose(-1, -2)
    scores = scores if hidden is None else scores.masked_fill(hidden, -1e4)
    if is_trained:
        return scores.softmax(-1) @ value
    # In place and to base two, which takes half as long as torch's softmax.
    weights = scores.sub_(scores.amax(-1, keepdim=True)).exp2_()
    return (weights @ value).div_(weights.sum(-1, keepdim=True))


def _hidden_keys(x: Tensor, memory: int) -> Tensor | None:
    """Which keys each frame of ``x`` may not see, where ``memory`` earlier ones come first."""
    if (frames := x.shape[1]) == 1:
        return None
    keys = torch.arange(memory + frames, device=x.device)
    return (keys < keys[:frames, None]) | (keys > keys[memory:, None])


def _attend_to_past(query: Tensor, key: Tensor, value: Tensor, memory: int) -> Tensor:
    """In blocks that each see themselves and ``memory`` frames before, at a linear cost."""
    shape, frames = query.shape, query.shape[-2]
    padding, seen = -frames % BLOCK, memory + BLOCK
    query = F.pad(query.flatten(0, 1), (0, 0, 0, padding)).unflatten(-2, (-1, BLOCK))
    key, value = (
        F.pad(each.flatten(0, 1), (0, 0, memory, padding)).unfold(-2, seen, BLOCK).mT
        for each in (key, value)
    )
    now = torch.arange(frames + padding, device=query.device).reshape(-1, BLOCK, 1)
    then = now[:, :1] - memory + torch.arange(seen, device=query.device)
    gathered = _attend(query, key, value, ((then < 0) | (then > now) | (then < now - memory))[None])
    return gathered.flatten(1, 2)[:, :frames].reshape(shape)


class LeadAttention(nn.Module):
    """Lets a frame look at the same moment of the heart's other leads, or at none of them.

    It knows no names and no order, and leaves a lead that has no peers exactly as it is.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.expand = Dense(width, 3 * LEAD_HEADS * HEAD_WIDTH)
        self.project = Dense(LEAD_HEADS * HEAD_WIDTH, width, bias=False)
        nn.init.zeros_(self.project.weight)

    def forward(self, x: Tensor, peers: Tensor) -> Tensor:
        """``peers`` is ``(sets, leads, leads)``: who may look at whom among the last rows."""
        sets, leads, _ = peers.shape
        alone, joint = x.split([len(x) - sets * leads, sets * leads])
        heads = self.expand(self.norm(joint)).reshape(sets, leads, -1, 3, LEAD_HEADS, HEAD_WIDTH)
        query, key, value = heads.permute(3, 0, 2, 4, 1, 5)
        hidden = ~peers | torch.eye(leads, dtype=torch.bool, device=x.device)
        scores = (query * HEAD_WIDTH**-0.5 @ key.mT).masked_fill(hidden[:, None, None], -1e4)
        # One more score of zero, which stands for no lead.
        gathered = F.pad(scores, (0, 1)).softmax(-1)[..., :-1] @ value
        gathered = gathered.permute(0, 3, 1, 2, 4).reshape(*joint.shape[:2], -1)
        joint = joint + self.project(gathered)
        return torch.cat([alone, joint]) if len(alone) else joint


class UncertaintyHead(nn.Module):
    """From a network's features at half the frame rate, ``UNCERTAINTY_OUTPUTS`` for each frame.

    With ``sees_all`` it also draws on its neighbours and on the whole window.
    """

    def __init__(self, inputs: int, sees_all: bool) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(inputs)
        self.embed = Dense(inputs, UNCERTAINTY_WIDTH)
        self.context = Dense(UNCERTAINTY_WIDTH, UNCERTAINTY_WIDTH) if sees_all else None
        self.block = ConvBlock(UNCERTAINTY_WIDTH, 4) if sees_all else nn.Identity()
        self.head = silent(Dense(UNCERTAINTY_WIDTH, 2 * UNCERTAINTY_OUTPUTS))
        # Untrained, it sees no ventricular run, or the gate would always fall back to the input.
        self.head.bias.detach()[UNCERTAINTY_OUTPUTS - 1 :: UNCERTAINTY_OUTPUTS] = -3

    def forward(self, x: Tensor) -> Tensor:
        x = F.silu(self.embed(self.norm(x)))
        if self.context is not None:
            x = x + self.context(x.mean(1, keepdim=True))
        return self.head(self.block(x))


class Network(nn.Module):
    """Maps ``(batch, frames, inputs)`` to ``(batch, frames, outputs)``, starting at zero.

    Blocks at the frame rate surround a wider core at half that rate, where each of
    ``depth`` stages has two convolution blocks and one of attention. With ``joint``,
    each stage also attends across leads; with ``uncertainty``, that head's outputs follow.
    """

    def __init__(
        self,
        inputs: int,
        outputs: int,
        width: int,
        core_width: int,
        depth: int,
        attends: bool = True,
        joint: bool = False,
        uncertainty: bool = False,
    ) -> None:
        super().__init__()
        if depth < 1:
            raise DfbankError(f"the depth must be 1 or more, not {depth}")

        def mixer(channels: int) -> nn.Module:
            return AttentionBlock(channels) if attends else ConvBlock(channels, 8)

        self.embed = Dense(inputs, width)
        self.encoder = nn.Sequential(ConvBlock(width, 1), ConvBlock(width, 2))
        self.down = Dense(2 * width, core_width)
        self.core = nn.Sequential()
        for stage in range(depth):
            self.core.append(ConvBlock(core_width, 1))
            self.core.append(ConvBlock(core_width, 2 + stage % 2 * 2))
            self.core.append(mixer(core_width))
        self.up = Dense(core_width, 2 * width)
        self.decoder = nn.Sequential(
            mixer(width), ConvBlock(width, 2), mixer(width), ConvBlock(width, 1)
        )
        self.head = silent(Dense(width, outputs))
        self.across = nn.ModuleList(LeadAttention(core_width) for _ in range(depth * joint))
        self.hidden_width = core_width + 2 * width
        # Checkpoints know the uncertainty head by this name.
        self.judge = UncertaintyHead(self.hidden_width, sees_all=True) if uncertainty else None

    def forward(self, features: Tensor, peers: Tensor | None = None) -> Tensor:
        return self.with_hidden(features, peers)[0]

    def with_hidden(self, features: Tensor, peers: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The outputs, and the ``hidden_width`` last features at half the frame rate."""
        fine, frames = self.encoder(self.embed(features)), features.shape[1]
        coarse = self.down(_pair(fine))
        for index, block in enumerate(self.core):
            if peers is not None and index % 3 == 1:
                coarse = self.across[index // 3](coarse, peers)
            coarse = block(coarse)
        fine = self.decoder(fine + _unpair(self.up(coarse), frames))
        hidden = torch.cat([coarse, _pair(fine)], -1)
        if self.judge is None:
            return self.head(fine), hidden
        return torch.cat([self.head(fine), _unpair(self.judge(hidden), frames)], -1), hidden


class StreamingNetwork(nn.Module):
    """Like ``Network``, but wholly at half the frame rate, and looking 8 of its steps ahead."""

    def __init__(self, inputs: int, outputs: int, width: int, uncertainty: bool = False) -> None:
        super().__init__()
        self.hidden_width = width
        self.embed = Dense(2 * inputs, width)
        self.core = nn.Sequential()
        for stage in STREAMING_STAGES:
            if len(self.core):
                self.core.append(AttentionBlock(width, MEMORY))
            self.core.extend(nn.Sequential(*(ConvBlock(width, *block) for block in stage)))
        self.head = silent(Dense(width, 2 * outputs))
        self.judge = UncertaintyHead(width, sees_all=False) if uncertainty else None

    def forward(self, features: Tensor) -> Tensor:
        return self.with_hidden(features)[0]

    def with_hidden(self, features: Tensor) -> tuple[Tensor, Tensor]:
        x = self.core(self.embed(_pair(features)))
        heads = [self.head] if self.judge is None else [self.head, self.judge]
        return torch.cat([_unpair(head(x), features.shape[1]) for head in heads], -1), x


def _image(x: Tensor) -> Tensor:
    """As a one-row image the frames are already channels-last, so nothing is copied."""
    return x.unsqueeze(1).permute(0, 3, 1, 2)


def _frames(image: Tensor) -> Tensor:
    return image.permute(0, 2, 3, 1).squeeze(1)


def silent(layer: nn.Linear) -> nn.Linear:
    """The layer, with its weights and bias set to zero."""
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def _pair(x: Tensor) -> Tensor:
    return F.pad(x, (0, 0, 0, x.shape[1] % 2)).unflatten(1, (-1, 2)).flatten(2)


def _unpair(x: Tensor, frames: int) -> Tensor:
    return x.unflatten(2, (2, -1)).flatten(1, 2)[:, :frames]
