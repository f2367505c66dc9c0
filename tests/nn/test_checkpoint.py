import json
from dataclasses import replace
from pathlib import Path

import pytest
import safetensors.torch
import torch

import dfbank
from dfbank.catalogue import SHIPPED, VARIANTS
from dfbank.data.databases.split import part_of
from dfbank.nn.architectures import describe
from dfbank.nn.checkpoint import read_tensors
from dfbank.nn.registry import build, shipped_heads, shipped_weights, with_settings
from dfbank.training.config import Config, make_config, read_stages
from dfbank.training.recipe import stage_settings

FILES = [name for name in SHIPPED if name not in VARIANTS]


def runs_of(name):
    """The last training run, then each that it started from."""
    training = json.loads(read_tensors(shipped_weights(name), "model")[1]["training"])
    while training:
        yield training
        training = training.get("parent")


@pytest.fixture
def path(tmp_path):
    dfbank.save(dfbank.load("filterbank", learnable=True), tmp_path / "model.safetensors")
    return tmp_path / "model.safetensors"


@pytest.mark.parametrize("name", FILES)
def test_shipped_weights_say_how_they_were_made_and_saw_no_test_record(name):
    for number, training in enumerate(runs_of(name)):
        assert training["command"].startswith("dfbank train")
        assert f"--seed {training['seed']}" in training["command"]
        used = training["data"]["records"]
        held_out = {(db, x) for db in used for x in used[db] if part_of(db, x) != "train"}
        # These two became test records after older runs had drawn on them, as the docs say.
        is_older = number > 0 or name not in ("enhancer", "enhancer-small", "enhancer-live")
        assert held_out <= ({("ludb", "34"), ("ludb", "74")} if is_older else set())


@pytest.mark.parametrize("name", FILES)
def test_the_shipped_recipes_are_what_made_the_weights(name):
    runs, is_replaced = [], False
    for run in runs_of(name):
        # A second stage that was trained anew later has left nothing in the weights.
        if not (is_replaced and run["config"].get("task") == "second-stage"):
            runs.insert(0, run)
        is_replaced |= "stages" in run["config"].get("settings", {})
    stages = read_stages(shipped_weights(name).with_suffix(".toml"))
    model = None
    for settings, run in zip(stage_settings(stages, Path()).values(), runs, strict=True):
        config = make_config(settings)
        same = {"init": "any", "method": "", "settings": {}, "stop_at": None}
        assert replace(config, **same) == replace(Config(**run["config"]), **same)
        assert run["step"] <= config.last_step
        if model is None:
            model = build(config.method, True, **config.settings)
        elif config.settings:
            model, _ = with_settings(model, config.settings)
    ours, shipped = describe(model), describe(dfbank.load(name))
    for each in (ours, shipped):
        each["settings"].pop("calibration", None)
    assert ours == shipped


def test_checkpoints_holds_only_weights_and_their_recipes():
    files = {file.name for file in shipped_weights("enhancer").parent.iterdir()}
    names = [*FILES, "enhancer-heads", "enhancer-small-heads"]
    older_heads = {"enhancer-heads-3.safetensors", "enhancer-small-heads-3.safetensors"}
    assert files - older_heads == {f"{x}.{kind}" for x in names for kind in ("safetensors", "toml")}


def test_a_frozen_layer_keeps_its_settings_and_can_still_learn(tmp_path):
    layer, x = dfbank.load("wavelet-wiener", k=1.5, levels=3), torch.randn(500)
    dfbank.save(layer, tmp_path / "layer.safetensors")
    again = dfbank.load(tmp_path / "layer.safetensors", learnable=True)
    assert again(x).requires_grad
    torch.testing.assert_close(again(x), layer(x))


def test_loading_leaves_the_random_state_alone():
    before = torch.get_rng_state()
    dfbank.load("enhancer")
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": "4"}, "upgrade"),
        ({"architecture": "other"}, "upgrade"),
        ({"architecture": "tf-wiener"}, "do not fit"),
        ({"settings": "{"}, "do not fit"),
        ({"settings": "[]"}, "do not fit"),
        ({"architecture": "enhancer", "settings": '{"core_width": 320000}'}, "do not fit"),
        ({"architecture": "enhancer", "settings": '{"depth": 1000000}'}, "do not fit"),
        ({"architecture": "wavelet", "settings": '{"levels": 1000000000}'}, "do not fit"),
        ({"architecture": "tf-wiener", "settings": '{"window_s": 1e9}'}, "do not fit"),
        ({"kind": "training state"}, "not a dfbank model"),
    ],
)
def test_refuses_wrong_metadata(path, change, message):
    tensors, metadata = read_tensors(path, "model")
    path.write_bytes(safetensors.torch.save(tensors, metadata | change))
    with pytest.raises(dfbank.DfbankError, match=message):
        dfbank.load(path)


def test_refuses_cut_foreign_and_pickled_files(path):
    for write in (
        lambda: path.write_bytes(path.read_bytes()[:-9]),
        lambda: path.write_bytes(safetensors.torch.save({"weight": torch.ones(1)})),
        lambda: torch.save({"weight": torch.ones(1)}, path),
    ):
        write()
        with pytest.raises(dfbank.DfbankError, match="dfbank train"):
            dfbank.load(path)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("filterbank", {"gain": 1}, "no setting 'gain'"),
        ("filterbank", {"gains": (2,)}, "0 to 1"),
        ("filterbank", {"highpass_hz": 9}, "band 0"),
        ("wavelet-wiener", {"k": -1}, "k must"),
        ("wavelet-wiener", {"k": "big"}, "wrong type"),
        ("wavelet-wiener", {"rule": "firm"}, "hybrid"),
        ("tf-wiener", {"inversion": 5}, "least-squares"),
        ("enhancer", {"depth": 1}, "fixed"),
    ],
)
def test_refuses_bad_settings(name, settings, message):
    with pytest.raises(dfbank.DfbankError, match=message):
        dfbank.load(name, **settings)


@pytest.mark.parametrize("name", ["enhancer", "enhancer-small"])
def test_an_enhancer_gets_the_heads_that_learned_on_its_weights(name):
    """Release 3's weights are known here by the few of them that their heads store."""
    model, cpu = dfbank.load(name), torch.device("cpu")
    for suffix in ("heads", "heads-3"):
        heads = dfbank.load(shipped_weights(f"{name}-{suffix}"))
        if suffix == "heads-3":
            model.network.embed.weight.view(-1)[: len(heads.signature)] = heads.signature
        torch.testing.assert_close(shipped_heads(model, cpu).state_dict(), heads.state_dict())
