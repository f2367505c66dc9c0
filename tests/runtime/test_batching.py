"""A batch takes as many steps as one record, and each record comes out as it would alone."""

import copy

import numpy as np
import pytest
import torch

import dfbank
from dfbank.batch.choice import Choice
from dfbank.batch.findings import Figures
from dfbank.batch.recordings import denoise_recordings
from dfbank.beats import marks
from dfbank.io.recording import Channel, Recording
from dfbank.nn.networks import restorer
from dfbank.runtime import devices, engine
from dfbank.runtime.finding import finding
from dfbank.runtime.models import place_measurer
from dfbank.runtime.sources import as_source
from dfbank.throughput import stack_of

CPU = torch.device("cpu")


@pytest.fixture(scope="module")
def enhancer():
    return dfbank.load("enhancer")


def choices(stack):
    leads = ([Channel(f"V{n}", "mV", 500, x) for n, x in enumerate(each)] for each in stack)
    return [Choice(Recording("r", tuple(x), 500), list(range(len(x)))) for x in leads]


def test_32_records_take_no_more_operations_or_waits_than_8(valueless, operations_counted):
    model, counts = copy.deepcopy(place_measurer("enhancer", None, CPU)[0]), []
    with valueless.mode:
        operation = finding(valueless.move(model), valueless.device, joint=True, extras=["clean"])
        for records in (8, 8, 32):  # the first call also makes the filters that are kept
            source = as_source(torch.empty(records, 12, 5000, device=valueless.device), 500)
            with operations_counted() as counted:
                (result,) = engine.run(operation, engine.cut(operation, source))
            counts.append(counted.counts)
    assert counts[1] == counts[2]
    # The count of beats, and the derived leads' two eigenvalue problems.
    assert counts[0]["waits"] <= 3 < 500 < counts[0]["all"]
    assert not {"error", "waves", "input"} & set(result.outputs)
    assert {each.device for each in result.outputs.values()} == {valueless.device}


def test_so_it_is_from_recordings_to_their_flags(enhancer, operations_counted, monkeypatch):
    monkeypatch.setattr(torch.Tensor, "is_cpu", False)  # so that calls are as large as a GPU's
    counts = []
    for records in (2, 2, 8):  # the first call also makes the filters that are kept
        work = choices(np.tile(stack_of(1)[:, :4, :2000], (records, 1, 1)))
        with operations_counted() as counted:
            denoise_recordings(work, enhancer, CPU)
        counts.append(counted.counts)
    assert counts[1] == counts[2]


def test_each_record_of_a_batch_comes_out_as_it_does_alone(enhancer):
    stack = stack_of(4)[:, :6].astype(float)
    stack[1, 2, 700:1500] = np.nan
    stack[2, 0] = stack[2, 0].clip(max=0.3)
    stack[2, 4, -600:] = stack[2, 5, :600] = 0.1
    stack[3] += 1e5  # which float32 cannot hold
    together = denoise_recordings(choices(stack), enhancer, CPU)
    assert len({Figures.of(each.findings).untrusted_share for each in together}) > 2
    for x, (recording, findings) in zip(stack, together, strict=True):
        alone = dfbank.enhance(x, 500, enhancer, joint=True)
        np.testing.assert_allclose([c.samples for c in recording.channels], alone.clean, atol=1e-4)
        for lead, trusted in zip(findings, alone.trusted, strict=True):
            edges = np.flatnonzero(np.diff(~trusted, prepend=False, append=False))
            assert lead.flags.untrusted.flatten().tolist() == edges.tolist()
        assert findings[0].heart.beats.tolist() == alone.beats.tolist()


def test_denoise_many_takes_records_that_are_alike_in_one_call(enhancer):
    records, sizes = [*stack_of(3)[:, :3, :2000], stack_of(1)[0, :2, :2000]], []
    records.insert(1, records.pop())
    with enhancer.stages["beat-restorer"].register_forward_hook(
        lambda _, x, __: sizes.append(len(x[0]))
    ):
        results = dfbank.denoise_many(records, 500, enhancer, joint=True)
    assert sizes == [9, 2]
    for x, clean in zip(records, results, strict=True):
        np.testing.assert_allclose(clean, dfbank.denoise(x, 500, enhancer, joint=True), atol=1e-4)


def test_off_the_host_the_second_stage_has_room_for_the_beats_that_there_are(enhancer, monkeypatch):
    monkeypatch.setattr(torch.Tensor, "is_cpu", False)
    found = torch.zeros(2, 3600, dtype=torch.bool)
    found[0, 100::400] = found[1, 50::300] = True
    assert not marks.is_on_host(found)
    assert restorer.Epochs(found, 120, 241).fiducials.shape == (2, 12)


class Failing(torch.nn.Module):
    def __init__(self, message):
        super().__init__()
        self.message = message

    def forward(self, x):
        if len(x) > 2:
            raise RuntimeError(self.message)
        return 2 * x


def test_apples_plain_error_halves_a_batch_and_no_other_does():
    x = torch.randn(7, 100)
    message = "MPS backend out of memory (MPS allocated: 5.1 GB, other allocations: 1.2 GB)"
    torch.testing.assert_close(dfbank.denoise(x, 360, Failing(message)), 2 * x)
    with pytest.raises(RuntimeError, match="shapes"):
        dfbank.denoise(x, 360, Failing("shapes cannot be multiplied"))


def test_bfloat16_is_refused_on_the_gpu_that_would_emulate_it(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda *_, **__: True)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda x: [(8, 6), (7, 5)][x.index])
    devices.check_bfloat16(torch.device("cuda:0"))
    with pytest.raises(dfbank.DfbankError, match="cuda:1 cannot"):
        devices.at_precision(torch.device("cuda:1"), "bfloat16")


@pytest.mark.parametrize("joint", [False, True])
def test_records_of_unequal_length_share_their_steps_and_give_what_each_does_alone(
    joint, operations_counted
):
    stack, model = stack_of(8)[:, : 3 if joint else 1], dfbank.load("enhancer-cautious")
    stack, counts = np.concatenate([stack, stack[..., ::-1]], -1), []
    stack[1, 0, 5000:5400] = np.nan
    for step in (0, 137):
        records = [x[..., : 6000 + step * n] for n, x in enumerate(stack)]
        with operations_counted() as counted:
            results = dfbank.denoise_many(records, 500, model, joint=joint)
        counts.append(counted.counts["all"])
    assert counts[1] < 2 * counts[0]
    for x, result in zip(records[:3], results, strict=False):
        np.testing.assert_allclose(result, dfbank.denoise(x, 500, model, joint=joint), atol=1e-5)


def test_a_stage_of_ones_own_sees_no_padding():
    class Centring(dfbank.nn.Stage):
        def forward(self, x, estimate):
            return estimate._replace(clean=x - x.median(-1, keepdim=True).values)

    model, x = dfbank.nn.Enhancer(32, 32, 1, stages=[Centring()]), stack_of(1)[0, 0]
    shorter = dfbank.denoise_many([x, x[:3000]], 360, model)[1]
    np.testing.assert_allclose(shorter, x[:3000] - np.median(x[:3000]), atol=1e-3)


@pytest.mark.parametrize("leads", [1, 2])
def test_so_do_their_beats_and_flags_whatever_happens_at_their_ends(leads, eventful):
    spoilt = np.stack([eventful, 0.5 * np.roll(eventful, 2) + 3])[:leads].astype(np.float32)
    spoilt[:, 4700:5300], spoilt[0, 5900:6000], spoilt[-1, 6500:6800:20] = 0.3, np.nan, 0
    ends = [3300, 3513, 4901, 5290, 5950, 6700, 8011, 9100, 9600, 11_000, 12_345, 13_500]
    sources = [as_source(spoilt[None, :, end - 3000 - end // 40 : end], 250) for end in ends]
    operation = finding(place_measurer("enhancer", None, CPU)[0], CPU, joint=True, extras=["waves"])

    def outputs(some):
        segments = [each for source in some for each in engine.cut(operation, source)]
        return [result.outputs for result in engine.run(operation, segments)]

    for source, together in zip(sources, outputs(sources), strict=True):
        torch.testing.assert_close(together, outputs([source])[0], atol=2e-3, rtol=0)


def test_on_a_device_unequal_hearts_are_measured_in_under_twice_the_operations(operations_counted):
    model, counts = copy.deepcopy(place_measurer("enhancer", None, CPU)[0]).to("meta"), []
    operation = finding(model, torch.device("meta"), joint=True, extras=["waves"])
    for shapes in ([(16, 2, 7000)], [(1, 2, 7000 + 50 * n) for n in range(16)]):
        sources = [as_source(torch.empty(shape, device="meta"), 500) for shape in shapes]
        with operations_counted() as counted:
            list(
                engine.run(operation, [x for each in sources for x in engine.cut(operation, each)])
            )
        counts.append(counted.counts["all"])
    assert counts[1] < 2 * counts[0]
