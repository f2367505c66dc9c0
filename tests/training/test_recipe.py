import pytest
import torch

import dfbank
from dfbank.nn.checkpoint import read_tensors
from dfbank.nn.registry import provenance, shipped_weights

RECIPE = """
steps = 200
batch_size = 2

[[stages]]
name = "base"
settings = { width = 32, core_width = 32, depth = 1 }

[[stages]]
name = "heads"
steps = 900
stop_at = 300
settings = { uncertainty = true }

[[stages]]
task = "second-stage"
settings = { second_stage = true }
"""


def test_a_recipe_that_is_stopped_again_and_again_ends_as_an_unbroken_one(
    cli, refusal, small_data, tmp_path
):
    (tmp_path / "recipe.toml").write_text(RECIPE)
    command = (
        "train",
        "--config",
        tmp_path / "recipe.toml",
        "--data",
        small_data,
        "--fraction",
        0.01,
    )
    assert "leave out --resume" in refusal(*command, "-o", tmp_path / "parts", "--resume")
    assert cli(*command, "-o", tmp_path / "whole")[0] == 0
    assert "--resume" in refusal(*command, "-o", tmp_path / "whole")
    assert "Time is up" in cli(*command, "-o", tmp_path / "parts", "--minutes", 1e-6)[1]
    assert not (tmp_path / "parts/model.safetensors").exists()
    assert cli(*command, "-o", tmp_path / "parts", "--resume")[0] == 0
    assert "seed 0" in refusal(*command, "-o", tmp_path / "parts", "--resume", "--seed", 1)

    states = (tmp_path / name / "3-stage/state.safetensors" for name in ("whole", "parts"))
    whole, parts = (read_tensors(path, "training state")[0] for path in states)
    assert all(torch.equal(whole[name], parts[name]) for name in whole)
    model = dfbank.load(final := tmp_path / "whole/model.safetensors")
    assert list(model.stages) == ["beat-restorer", "uncertainty-gate"]
    heads = provenance(final)["parent"]
    assert (heads["step"], heads["config"]["task"], heads["parent"]["step"]) == (3, "field", 2)


@pytest.mark.parametrize("name", ["enhancer", "enhancer-small", "enhancer-live", "cascade"])
def test_a_shipped_recipe_makes_its_model_from_nothing(cli, small_data, tmp_path, name):
    recipe = shipped_weights(name).with_suffix(".toml")
    flags = ("--fraction", 1e-5, "--batch-size", 2, "--no-compile", "--precision", "float32")
    assert cli("train", "--config", recipe, "--data", small_data, "-o", tmp_path, *flags)[0] == 0
    ours, shipped = dfbank.load(tmp_path / "model.safetensors"), dfbank.load(name)
    assert repr(ours).count("\n") == repr(shipped).count("\n")
    assert ours.state_dict().keys() == shipped.state_dict().keys()
