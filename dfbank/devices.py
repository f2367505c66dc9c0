"""Choose the device to compute on."""

import torch

from dfbank.errors import DfbankError

Device = str | torch.device | None


def check_device(device: str | torch.device) -> torch.device:
    """The device, if this machine has it. ``"auto"`` is a CUDA GPU if there is one."""
    if device == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        return torch.empty(0, device=device).device
    except (RuntimeError, AssertionError, ImportError) as error:
        raise DfbankError(f"this machine has no device '{device}': use 'cpu' or 'auto'") from error
