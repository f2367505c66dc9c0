import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from dfbank.training.optimizer import Muon


class SeenTypes(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.types = set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.types |= {each.dtype for each in args if isinstance(each, torch.Tensor)}
        return function(*args, **kwargs or {})


def torchs(matrices, weight_decay):
    return torch.optim.Muon(matrices, weight_decay=weight_decay, adjust_lr_fn="match_rms_adamw")


def after_steps(optimiser, shape):
    generator = torch.Generator().manual_seed(0)
    matrix = torch.randn(shape, generator=generator).requires_grad_()
    start, solver = matrix.detach().clone(), optimiser([matrix], 0.2)
    for _ in range(4):
        matrix.grad = torch.randn(shape, generator=generator)
        solver.step()
    return matrix.detach() - start, solver.state_dict()


@pytest.mark.parametrize("shape", [(24, 48), (48, 24), (32, 32)])
def test_it_moves_a_matrix_as_torchs_does_and_keeps_the_same_state(shape):
    (moved, state), (expected, expected_state) = (
        after_steps(Muon, shape),
        after_steps(torchs, shape),
    )
    assert (moved - expected).norm() < 0.02 * expected.norm()  # bfloat16's rounding
    torch.testing.assert_close(state["state"], expected_state["state"])
    assert state["param_groups"] == expected_state["param_groups"]


@pytest.mark.parametrize(("optimiser", "uses_bfloat16"), [(Muon, False), (torchs, True)])
def test_unlike_torchs_it_needs_no_bfloat16_on_a_cpu(optimiser, uses_bfloat16):
    with SeenTypes() as seen:
        after_steps(optimiser, (8, 8))
    assert (torch.bfloat16 in seen.types) == uses_bfloat16


def test_matrices_in_one_padded_batch_move_as_each_does_alone(monkeypatch):
    monkeypatch.setattr(torch.Tensor, "is_cpu", False)
    generator, found = torch.Generator().manual_seed(0), []
    gradients = [torch.randn(shape, generator=generator) for shape in ((8, 30), (12, 8), (5, 9))]
    for optimiser in (Muon, torchs):
        matrices = [torch.zeros_like(each).requires_grad_() for each in gradients]
        for matrix, gradient in zip(matrices, gradients, strict=True):
            matrix.grad = gradient.clone()
        optimiser(matrices, 0.2).step()
        found.append(torch.cat([each.flatten() for each in matrices]))
    assert (found[0] - found[1]).norm() < 0.03 * found[1].norm()
