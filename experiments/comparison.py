"""Rebuild docs/comparison.md from the data: train the three studies, score everything, and draw.

It takes some hours on a CPU. Stop it at any time: the same command goes on where it was. It
scores a method again if its settings, weights or output have changed; after a change to a
protocol, delete the folders named `scores`.

Usage: python experiments/comparison.py [--data FOLDER] [-o FOLDER] [PART ...]

The parts are methods, layers, bank, recall and page.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import comparison_page
import pandas as pd
import torch

import dfbank
from dfbank import Results
from dfbank.catalogue import NEUROKIT
from dfbank.data.databases.physionet import data_folder
from dfbank.evaluation.cache import score_once
from dfbank.evaluation.candidate import Candidate
from dfbank.evaluation.evaluate import failures
from dfbank.evaluation.protocols import Bench
from dfbank.evaluation.results import write_results
from dfbank.evaluation.scores import GAIN, METRICS
from dfbank.nn import LiveEnhancer
from dfbank.nn.networks.live_network import BLOCKS
from dfbank.nn.networks.network import AttentionBlock, ConvBlock
from dfbank.training.studies import enhancer_variants

STEPS, BATCH_SIZE = 3000, 8
BANK_VARIANTS = ("whole", "frozen bank", "random bank", "no gains", "no pilot", "waveform U-Net")
LAYER_STEPS = 600
# Each paper's own shape, with a high-pass at 0.5 Hz, and the width of its small network.
LAYERS: dict[str, tuple[dict[str, float], int]] = {
    "filterbank": ({"highpass_hz": 0.5}, 24),
    "wavelet-wiener": ({"highpass_hz": 0.5}, 24),
    "tf-wiener": ({"baseline_gain": 0.0}, 16),
}
RANDOM_SPREAD = 0.5
RECALL_STEPS, RECALL_WIDTH = 700, 64


def methods(data: Path, out: Path) -> Results:
    bench, names = Bench(data, "test"), [NEUROKIT, *(each.name for each in dfbank.methods())]
    protocols = dict.fromkeys(("field", "stress", "truth", "conduction"), names)
    return Results.concat(
        score_once(name, Candidate(name), bench, protocol, out / "scores")
        for protocol, scored in (protocols | {"live": comparison_page.LIVE}).items()
        for name in scored
    )


def at_random(name: str, **shape: Any) -> torch.nn.Module:
    """Every parameter is a departure from the paper, so this draws all filters and settings."""
    layer: torch.nn.Module = dfbank.load(name, learnable=True, **shape)
    for parameter in layer.parameters():
        torch.nn.init.normal_(parameter, std=RANDOM_SPREAD)
    return layer


def layers(data: Path, out: Path) -> Results:
    variants: dict[str, Any] = {}
    for name, (shape, width) in LAYERS.items():
        trained = {"method": name, "settings": shape}
        variants |= {
            f"{name}: frozen": dfbank.load(name, False, **shape),
            f"{name}: NSTDB": trained | {"broad_noise": False},
            f"{name}: broad noise": trained,
            f"{name}: random start": partial(at_random, name, **shape),
            f"{name}: network": trained | {"settings": shape | {"network_width": width}},
        }
    return dfbank.ablate(
        variants, data, 1, LAYER_STEPS, out, protocol=("field", "stress", "truth"),
        batch_size=BATCH_SIZE, learning_rate=0.02, shrinkage_weight=0.2, ventricular_weight=100,
    )  # fmt: skip


def bank(data: Path, out: Path) -> Results:
    variants = enhancer_variants(STEPS)
    return dfbank.ablate(
        {label: variants[label] for label in BANK_VARIANTS}, data, 3, STEPS, out,
        protocol=("field", "stress", "truth", "episodes"), batch_size=BATCH_SIZE,
        precision="bfloat16", compile=True,
    )  # fmt: skip


class Offline(torch.nn.Module):
    """A block that sees its whole window, in the place of a causal one."""

    def __init__(self, block: torch.nn.Module) -> None:
        super().__init__()
        self.block = block

    def forward(self, x: torch.Tensor, _: object) -> torch.Tensor:
        return self.block(x)


def live_variant(has_recall: bool, looks_ahead: bool) -> torch.nn.Module:
    """A narrow live enhancer. If it looks ahead, its recall still takes only earlier beats."""
    model = LiveEnhancer(RECALL_WIDTH, recall=has_recall, guard=False, run_weight=0)
    if looks_ahead:
        model.can_stream = False
        for half in (model.network.first_half, model.network.second_half):
            for place, dilation in enumerate(BLOCKS):
                block = (
                    ConvBlock(RECALL_WIDTH, dilation) if dilation else AttentionBlock(RECALL_WIDTH)
                )
                half[place] = Offline(block)
    return model


def recall(data: Path, out: Path) -> Results:
    variants = {
        f"{kind}, {form}": partial(live_variant, form == "with recall", kind == "looks ahead")
        for kind in ("causal", "looks ahead")
        for form in ("without", "with recall")
    }
    return dfbank.ablate(
        variants, data, 3, RECALL_STEPS, out, protocol="live", batch_size=BATCH_SIZE,
        learning_rate=0.003,
    )  # fmt: skip


def by_person(results: Results, keeps_levels: bool) -> Results:
    """Small enough to commit: each person's mean gain, and the measures that the page shows.

    Every person has as many windows as any other, so the means and intervals stay the same.
    """
    rows = results.rows
    if "scored" not in rows:
        return results
    keys = [
        "method",
        "protocol",
        *["seed"] * ("seed" in rows),
        "record",
        *["snr_db"] * keeps_levels,
    ]
    groups = rows[rows["scored"].eq(True)].groupby(keys, sort=False)
    if groups.size().groupby("protocol").nunique().gt(1).any():
        raise SystemExit("Some people have more windows than others, so their means will not do")
    gains = groups[[GAIN, *METRICS]].mean().reset_index()
    measures = comparison_page.MEASURES | comparison_page.CONDUCTION
    shown = rows[rows["measure"].isin(measures) | rows["protocol"].eq("live")].dropna(
        axis=1, how="all"
    )
    kept = pd.concat([gains, shown], ignore_index=True).assign(error=None)
    numbers = [GAIN, *METRICS, "value"]
    kept[numbers] = kept[numbers].map(lambda x: float(f"{x:.4g}"))
    sizes = {name: {"parameters": each["parameters"]} for name, each in results.methods.items()}
    return Results(kept, results.figures, sizes, results.notes)


PARTS: dict[str, Callable[[Path, Path], Results]] = {
    "methods": methods, "layers": layers, "bank": bank, "recall": recall
}  # fmt: skip

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="default: all. `page` alone needs no data")
    parser.add_argument("--data", help="the data folder (default: $DFBANK_DATA)")
    parser.add_argument("-o", "--out", type=Path, default=Path("runs/comparison"))
    parser.add_argument("--docs", type=Path, default=comparison_page.DOCS)
    options = parser.parse_args()
    if unknown := set(options.parts) - {*PARTS, "page"}:
        parser.error(f"there is no part {unknown.pop()}")
    for part in (name for name in PARTS if name in (options.parts or PARTS)):
        found = PARTS[part](data_folder(options.data), options.out / part)
        if problems := failures(found) + found.notes:
            raise SystemExit("\n".join(problems))
        write_results(by_person(found, part == "methods"), options.docs / "comparison" / part)
    if "page" in (options.parts or ["page"]):
        comparison_page.rebuild(options.docs)
