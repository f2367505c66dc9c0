"""Choose how Lightning starts and joins a run's processes."""

import os
import socket
from typing import Any

import torch
from lightning.pytorch.plugins.environments import (
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from lightning.pytorch.strategies import DDPStrategy

from dfbank.errors import DfbankError


def trainer_options(device: torch.device, devices: int, nodes: int) -> dict[str, Any]:
    """The ``Trainer``'s arguments for ``devices`` on each of ``nodes`` machines.

    Under ``srun`` or ``torchrun`` the processes are there already. Otherwise Lightning spawns
    them, and so it does inside a SLURM job that has one task.
    """
    if devices * nodes == 1:
        chosen = 1 if device.index is None or device.type == "cpu" else [device.index]
        return {"accelerator": device.type, "devices": chosen, "plugins": [LightningEnvironment()]}
    if device.type == "cuda" and devices > torch.cuda.device_count():
        raise DfbankError(f"this machine has {torch.cuda.device_count()} GPUs: lower --devices")
    if device.type not in ("cpu", "cuda"):
        raise DfbankError(f"only CPUs and CUDA GPUs can share a run, not {device}: drop --devices")
    environment: Any = LightningEnvironment()
    if TorchElasticEnvironment.detect():
        environment = TorchElasticEnvironment()
    elif _is_slurm_task():
        if (tasks := int(os.environ["SLURM_NTASKS"])) != devices * nodes:
            raise DfbankError(
                f"srun started {tasks} tasks for {devices} devices on {nodes} machines: match "
                "--ntasks-per-node to --devices, and give both --nodes"
            )
        os.environ.setdefault("SLURM_NTASKS_PER_NODE", str(devices))  # Lightning insists on it
        environment = SLURMEnvironment(auto_requeue=False)
    elif nodes > 1 and "MASTER_ADDR" not in os.environ:
        raise DfbankError(
            "several machines must find each other: start the run with srun or torchrun, or set "
            "MASTER_ADDR, MASTER_PORT and NODE_RANK on each"
        )
    elif nodes == 1:
        _keep_to_this_machine()
    # An ablation, or a window without beats, can leave a parameter without a gradient.
    strategy = DDPStrategy(
        cluster_environment=environment,
        start_method="popen" if environment.creates_processes_externally else "spawn",
        find_unused_parameters=True,
    )
    return {
        "accelerator": device.type,
        "devices": devices,
        "num_nodes": nodes,
        "strategy": strategy,
    }


def _is_slurm_task() -> bool:
    """Whether this is one of several that ``srun`` started, and not the job's own script."""
    is_script = os.environ.get("ENVIRONMENT") == "BATCH" and "SLURM_STEP_ID" not in os.environ
    is_shell = os.environ.get("SLURM_JOB_NAME") in ("bash", "interactive")
    is_one_of_many = int(os.environ.get("SLURM_NTASKS", 1)) > 1 and "SLURM_PROCID" in os.environ
    return is_one_of_many and not is_script and not is_shell


def _keep_to_this_machine() -> None:
    if loopback := next((name for _, name in socket.if_nameindex() if name in ("lo", "lo0")), None):
        for backend in ("GLOO", "NCCL"):
            os.environ.setdefault(f"{backend}_SOCKET_IFNAME", loopback)
