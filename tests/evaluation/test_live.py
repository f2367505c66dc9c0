"""Methods whose figures are known beforehand."""

import numpy as np
import pytest

import dfbank
from dfbank.evaluation.field.live import live
from dfbank.evaluation.protocols import Bench


def test_only_seconds_five_to_nine_and_a_half_count(small_data):
    bench = Bench(small_data, "validation")
    clean = bench.material.ecgs.samples

    def tenth_of_the_noise_left(x, fs):
        y = clean + 0.1 * (x - clean)
        y[:, : 5 * fs] = y[:, round(9.5 * fs) :] = 99
        return y, 0.25

    figures = live(tenth_of_the_noise_left, bench.material, bench.noise_records).figures
    assert figures == pytest.approx({"field": 20, "nstdb": 20, "delay_s": 0.25})


def test_a_method_that_streams_has_its_delay_and_any_other_has_none(small_data):
    names = ["enhancer-live", "highpass"]
    figures = dfbank.evaluate(names, "live", small_data, part="validation").figures["live"]
    assert figures["enhancer-live"]["delay_s"] == dfbank.Stream(500, "enhancer-live").latency_s
    assert figures["enhancer-live"]["field"] > figures["highpass"]["field"] + 3
    assert np.isnan(figures["highpass"]["delay_s"])
