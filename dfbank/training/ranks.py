"""Run a function in one process per device of this machine, joined for Lightning's DDP."""

import os
import socket
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
import torch.distributed
import torch.multiprocessing

from dfbank.errors import DfbankError, explain


def on_each_device(count: int, kind: str, function: Callable[..., object], *arguments: Any) -> None:
    """Call ``function(*arguments)`` in ``count`` new processes, and raise what they refuse."""
    if kind == "cuda" and count > torch.cuda.device_count():
        raise DfbankError(f"this machine has {torch.cuda.device_count()} GPUs: lower --devices")
    if kind not in ("cpu", "cuda"):
        raise DfbankError(f"only CPUs and CUDA GPUs can share a run, not {kind}: drop --devices")
    threads = max(torch.get_num_threads() // count, 1)
    with tempfile.TemporaryDirectory() as scratch:
        meeting = Path(scratch)
        try:
            torch.multiprocessing.spawn(
                _as_rank, (count, kind, threads, meeting, function, arguments), count
            )
        except torch.multiprocessing.ProcessRaisedException as error:
            if refusal := next(meeting.glob("refusal*"), None):
                raise DfbankError(refusal.read_text("utf-8")) from error
            raise


def _as_rank(
    rank: int,
    count: int,
    kind: str,
    threads: int,
    meeting: Path,
    function: Callable[..., object],
    arguments: tuple[Any, ...],
) -> None:
    torch.set_num_threads(threads)
    # With LOCAL_RANK set, Lightning starts no processes of its own.
    os.environ.update(LOCAL_RANK=str(rank), MASTER_ADDR="127.0.0.1", MASTER_PORT="0")
    if loopback := next((name for _, name in socket.if_nameindex() if name in ("lo", "lo0")), None):
        for backend in ("GLOO", "NCCL"):
            os.environ.setdefault(f"{backend}_SOCKET_IFNAME", loopback)
    # They meet through a file, so no port is open to other machines.
    torch.distributed.init_process_group(
        "nccl" if kind == "cuda" else "gloo",
        (meeting / "store").as_uri(),
        rank=rank,
        world_size=count,
    )
    try:
        function(*arguments)
    except (DfbankError, OSError) as error:
        (meeting / f"refusal{rank}").write_text(explain(error), "utf-8")
        raise
