"""Methods whose figures are known beforehand."""

from dataclasses import replace

import numpy as np
import pytest

import dfbank
from dfbank.data import synthetic_ecg
from dfbank.evaluation.field.conduction import KINDS, conduction, without_p_waves
from dfbank.evaluation.field.material import read_material
from dfbank.evaluation.field.strips import Strips
from dfbank.transforms.highpass import remove_wander


@pytest.fixture(scope="module")
def material(small_data):
    ecgs, beats = zip(*(synthetic_ecg(10, 500, bpm) for bpm in (55, 62, 70, 110)), strict=True)
    strips = Strips(remove_wander(np.array(ecgs), 500), list("abcd"), list(beats))
    return replace(read_material(small_data, "validation"), ecgs=strips)


def test_only_slow_rhythms_are_used_and_their_p_waves_are_gone(material):
    ecgs, p_waves = without_p_waves(material.ecgs)
    assert ecgs.sources == list("abc")
    for lead, own, beats in zip(ecgs.samples, material.ecgs.samples, ecgs.beats, strict=False):
        span = beats[2] + np.arange(-110, -45)
        assert np.ptp(lead[span]) < 0.15 * np.ptp(own[span])
    np.testing.assert_allclose(np.abs(p_waves).max(-1), material.ecgs.samples[:3].std(-1))


@pytest.mark.parametrize("share", [1, 0.4, 0])
def test_a_method_that_keeps_a_share_of_all_that_was_added_scores_it(material, share):
    base = without_p_waves(material.ecgs).ecgs.samples
    row = conduction(lambda x, fs: base + share * (x - base), material, Strips.of([]))
    for kind in KINDS:
        assert [row[f"{kind}_{x}"] for x in ("quiet", "12db", "6db")] == pytest.approx([share] * 3)
    assert row["false_p_quiet"] == row["resolution_quiet"] == 0
    assert (row["resolution_6db"] > 0.1) == (share < 1)


def test_erased_waves_are_unwarned_only_without_a_resolution(material, monkeypatch):
    base = without_p_waves(material.ecgs).ecgs.samples
    assert conduction(lambda x, fs: base, material, Strips.of([]))["unwarned_pct"] == 0
    monkeypatch.setattr(f"{conduction.__module__}.resolution", lambda x, *_: 0 * x)
    assert conduction(lambda x, fs: base, material, Strips.of([]))["unwarned_pct"] == 100


def test_a_method_that_draws_the_usual_p_wave_is_caught(material):
    row = conduction(lambda x, fs: material.ecgs.samples[:3], material, Strips.of([]))
    assert row["false_p_quiet"] > 0.5


def test_doing_nothing_keeps_all_of_the_real_blocks(real_data):
    if not (real_data / "chapman").is_dir() or not (real_data / "ludb").is_dir():
        pytest.skip("needs chapman and ludb")
    results = dfbank.evaluate({"nothing": lambda x, fs: x}, "conduction", real_data)
    row = results.figures["conduction"]["nothing"]
    assert (row["real_block_worst_kept"], row["complete_block_6db"]) == pytest.approx((1, 1))
