"""Choose the device to compute on, and move tensors to it and back."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

import torch
from torch import Tensor
from torch.nn.attention import SDPBackend, sdpa_kernel

from dfbank.errors import DfbankError

Device = str | torch.device | None
Precision = str | torch.dtype
Named = dict[str, Tensor]


def check_device(device: str | torch.device) -> torch.device:
    """The device, if this machine has it. ``"auto"`` is a CUDA GPU if there is one."""
    if device == "auto":
        device = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        return torch.empty(0, device=device).device
    except (RuntimeError, AssertionError, ImportError) as error:
        raise DfbankError(f"this machine has no device '{device}': use 'cpu' or 'auto'") from error


def has_float64(device: torch.device) -> bool:
    """Whether the device takes float64, which Apple's refuses."""
    return device.type != "mps"


def at_precision(device: torch.device, precision: str) -> AbstractContextManager[object]:
    """The context in which a network's layers compute at ``precision``. Transforms stay exact."""
    if precision == "float32" or not torch.amp.is_autocast_available(device.type):
        return nullcontext()
    check_bfloat16(device)
    return _in_bfloat16(device)


@contextmanager
def _in_bfloat16(device: torch.device) -> Iterator[None]:
    """Attention would now go to cuDNN, whose plan for each new shape takes as long as a batch."""
    kernels = [SDPBackend.FLASH_ATTENTION, SDPBackend.EFFICIENT_ATTENTION, SDPBackend.MATH]
    with (
        torch.autocast(device.type, torch.bfloat16),
        sdpa_kernel(kernels) if device.type == "cuda" else nullcontext(),
    ):
        yield


def check_bfloat16(device: torch.device) -> None:
    """NVIDIA's GPUs have it from compute capability 8 on. Torch emulates it, slowly, on others."""
    is_nvidia = device.type == "cuda" and not torch.version.hip
    if is_nvidia and torch.cuda.get_device_capability(device)[0] < 8:
        raise DfbankError(f"{device} cannot compute in bfloat16: use the precision float32")


class DeviceTransfer:
    """Moves tensors to a device and back. CUDA's copies run beside its work."""

    def __init__(self, device: torch.device) -> None:
        self.device = device
        self._streams: list[torch.cuda.Stream] = []

    def send(self, x: Tensor) -> Tensor:
        if not (x.is_cpu and self.device.type == "cuda"):
            return x.to(self.device)
        upload, compute = self._stream(0), torch.cuda.current_stream(self.device)
        with torch.cuda.stream(upload):
            x = x.contiguous().pin_memory().to(self.device, non_blocking=True)
        compute.wait_stream(upload)
        x.record_stream(compute)
        return x

    def fetch(
        self, results: Sequence[Named], homes: Sequence[torch.device]
    ) -> Callable[[], list[Named]]:
        """Start the results on their way home. What is returned waits for them."""

        def copy(non_blocking: bool) -> list[Named]:
            return [
                {name: x.to(home, non_blocking=non_blocking) for name, x in result.items()}
                for result, home in zip(results, homes, strict=True)
            ]

        if self.device.type != "cuda" or any(home.type != "cpu" for home in homes):
            return lambda: copy(False)
        download = self._stream(1)
        download.wait_stream(torch.cuda.current_stream(self.device))
        with torch.cuda.stream(download):
            copies = copy(True)
        for result in results:
            for x in result.values():
                x.record_stream(download)
        arrival = download.record_event()

        def wait() -> list[Named]:
            arrival.synchronize()
            return copies

        return wait

    def _stream(self, index: int) -> torch.cuda.Stream:
        self._streams = self._streams or [torch.cuda.Stream(self.device) for _ in range(2)]
        return self._streams[index]
