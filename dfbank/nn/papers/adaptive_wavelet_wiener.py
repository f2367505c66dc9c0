"""The adaptive wavelet Wiener filter of Pham et al."""

import json
from importlib.resources import files
from itertools import pairwise
from typing import Any, cast

import torch
from torch import Tensor, nn

from dfbank.beats.marks import is_on_host
from dfbank.errors import DfbankError
from dfbank.functional import standardise
from dfbank.nn.architectures import built_in
from dfbank.nn.base import TINY_POWER, Denoiser, check_positive
from dfbank.nn.papers.wavelet_wiener import WaveletWiener
from dfbank.transforms.framing import blocks, mirror, per_sample
from dfbank.transforms.highpass import WANDER_HZ, highpass
from dfbank.transforms.sliding import sliding_mean, sliding_median, window_sums

TABLE_FILE = "adaptive_wavelet_wiener.json"
MOST_ROWS = 32
BLOCK_S = 0.5
SIGNAL_SPAN_S = 8.0


@built_in("adaptive-wavelet-wiener")
class AdaptiveWaveletWiener(Denoiser):
    """Filters each stretch of near-constant noise with the settings that suit its SNR.

    A first wavelet Wiener pass splits the input into signal and noise. Their ratio, the SNR,
    selects a row of settings from a table. Consecutive samples with the same row form a segment.
    Each row's filter is applied to the whole signal and the results are cross-faded, so segments
    have no boundary effects.

    Args:
        edges_db: the SNR thresholds between the rows, in rising order.
        rows: ``WaveletWiener`` settings, one more than the edges. By default, both come from
            the table that ``experiments/pham_table.py`` derives on training data.
        segment_s: changes in noise briefer than half of this do not start a segment.
        join_s: length of the cross-fades.
        learnable: train every row's filter. The first pass stays frozen.
    """

    takes_float64 = True
    keeps_offset = True

    def __init__(
        self,
        edges_db: list[float] | None = None,
        rows: list[dict[str, Any]] | None = None,
        segment_s: float = 2.5,
        join_s: float = 0.25,
        learnable: bool = False,
    ) -> None:
        if edges_db is None and rows is None:
            table = json.loads((files("dfbank.nn.papers") / TABLE_FILE).read_text())
            edges_db, rows = table["edges_db"], table["rows"]
        edges_db, rows = list(edges_db or ()), list(rows or ())
        super().__init__(
            edges_db=edges_db, rows=rows, segment_s=segment_s, join_s=join_s, learnable=learnable
        )
        check_positive(segment_s=segment_s, join_s=join_s)
        if len(rows) > MOST_ROWS:
            raise DfbankError(f"the table may have {MOST_ROWS} rows, not {len(rows)}")
        if len(rows) != len(edges_db) + 1 or any(low >= high for low, high in pairwise(edges_db)):
            raise DfbankError("edges_db must rise, and rows must hold one more than edges_db")
        self.first_pass = WaveletWiener()
        self.rows = nn.ModuleList(WaveletWiener(**row, learnable=learnable) for row in rows)
        self.edges_db = edges_db
        self.block = round(BLOCK_S * self.fs)
        self.half_segment = int(segment_s / BLOCK_S / 2)
        self.half_join = round(join_s * self.fs / 2)
        choice_s = SIGNAL_SPAN_S + (segment_s + join_s) / 2
        self.reach_s = max(choice_s, *(cast(Denoiser, row).reach_s for row in self.rows))

    def forward(self, x: Tensor) -> Tensor:
        """Denoise ``(..., time)``.

        >>> bool(AdaptiveWaveletWiener()(torch.randn(3600)).std() < 0.5)
        True
        """
        signals, offset, scale = standardise(x)
        # Estimate: the SNR of each half second chooses a row of the table.
        choices, clean = self._choices(signals), torch.zeros_like(signals)
        # Weigh: each row's wavelet Wiener filter, cross-faded in where that row was chosen.
        for index, row in enumerate(self.rows):
            is_chosen = choices == index
            # Every signal in training, for the gradients, and on a GPU, to avoid a wait.
            if self.training or not is_on_host(is_chosen):
                clean = clean + self._share(is_chosen, signals) * row(signals)
            elif len(users := is_chosen.any(-1).nonzero()[:, 0]):
                share = self._share(is_chosen[users], signals)
                clean.index_add_(0, users, share * row(signals[users]))
        return torch.addcmul(offset, clean, scale).reshape(x.shape)

    def _share(self, is_chosen: Tensor, signals: Tensor) -> Tensor:
        """A row's weight at each sample, given the blocks in which it was chosen."""
        chosen = per_sample(is_chosen.to(signals.dtype), self.block, signals.shape[-1])
        size = 2 * self.half_join + 1
        return window_sums(mirror(chosen, self.half_join, self.half_join), size) / size

    def segments(self, x: Tensor) -> Tensor:
        """For each sample of ``(..., time)``, the row of the table that filters it."""
        return per_sample(self._choices(standardise(x)[0]), self.block, x.shape[-1]).reshape(
            x.shape
        )

    def estimate_snr(self, x: Tensor) -> Tensor:
        """The paper's noise-estimate block: the SNR in dB at each sample of ``(..., time)``."""
        return per_sample(self._snr(standardise(x)[0]), self.block, x.shape[-1]).reshape(x.shape)

    def _choices(self, signals: Tensor) -> Tensor:
        snr = self._snr(signals)
        return sum((snr > edge for edge in self.edges_db), torch.zeros_like(snr, dtype=torch.long))

    @torch.no_grad()
    def _snr(self, signals: Tensor) -> Tensor:
        """For each block of standardised ``(signals, time)``."""
        estimate = self.first_pass(signals)
        noise = blocks(signals - estimate, self.block).square().mean(-1)
        signal = blocks(highpass(estimate, WANDER_HZ / self.fs), self.block).square().mean(-1)
        # A median keeps the step where noise starts. The signal's power needs several beats.
        noise = sliding_median(noise, self.half_segment)
        signal = sliding_mean(signal, round(SIGNAL_SPAN_S / BLOCK_S / 2))
        return 10 * torch.log10(signal.clamp(min=TINY_POWER) / noise.clamp(min=TINY_POWER))
