from fractions import Fraction

import pytest
import torch

from dfbank.transforms import FilterBank
from dfbank.transforms.resample import resample


@pytest.fixture
def rounded_products(monkeypatch):
    """Let torch round float32 products, and have it do so on any processor."""
    matmul = torch.Tensor.__matmul__

    def rounding(a, b):
        if a.dtype == torch.float32:
            a, b = a.bfloat16().float(), b.bfloat16().float()
        return matmul(a, b)

    monkeypatch.setattr(torch.Tensor, "__matmul__", rounding)
    before = torch.get_float32_matmul_precision()
    yield torch.set_float32_matmul_precision
    torch.set_float32_matmul_precision(before)


@pytest.mark.parametrize("setting", ["high", "medium"])
def test_the_users_matmul_precision_rounds_no_transform(setting, rounded_products, scramble):
    bank, x, ratio = scramble(FilterBank(learnable=True)), torch.randn(4, 5000), Fraction(18, 25)
    rounded_products("highest")
    assert (bank.inverse(bank(x), 5000) - x).abs().max() > 1e-3  # so the rounding is at work
    rounded_products(setting)
    torch.testing.assert_close(bank.inverse(bank(x), 5000), x, atol=1e-5, rtol=0)
    torch.testing.assert_close(
        resample(x, ratio), resample(x.double(), ratio).float(), atol=1e-5, rtol=0
    )
    assert torch.get_float32_matmul_precision() == setting
