"""Options that several commands share."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from dfbank.errors import DfbankError

# Arguments of the functions that settings are passed on to.
_NOT_SETTINGS = {
    "acceleration", "acceleration_fs", "after_s", "architecture", "before_s", "device", "epochs",
    "fs", "intervals", "last", "learnable", "method", "reject", "return_beats", "x",
}  # fmt: skip


class Part(StrEnum):
    TEST = "test"
    VALIDATION = "validation"


PartOption = Annotated[Part, typer.Option(help="Tune on validation; report on test.")]
Data = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", help="What `dfbank data` downloaded. Default: $DFBANK_DATA."),
]
Device = Annotated[str, typer.Option(help="cpu, cuda, cuda:1 and so on; auto prefers a GPU.")]
Precision = Annotated[
    str,
    typer.Option(help="float32, or bfloat16 for a network's layers: faster where it is built in."),
]
KINDS = "WFDB, EDF, CSV, Excel, NumPy, MATLAB, HDF5, DICOM, or another hospital or lab format."
Record = Annotated[Path, typer.Argument(help=f"A recording: {KINDS}")]
Table = Annotated[
    Path | None,
    typer.Option("--out", "-o", help="A .csv file, or a folder for one. Default: print it."),
]
Method = Annotated[str, typer.Option(help="A name from `dfbank methods`, or a checkpoint.")]
Channels = Annotated[
    str,
    typer.Option(
        "--channels", "--channel", help="Names or numbers from 0, with commas. Default: every ECG."
    ),
]
Channel = Annotated[
    str,
    typer.Option(
        "--channel", "--channels", help="A name or a number from 0. Default: the first ECG."
    ),
]
Acceleration = Annotated[
    str,
    typer.Option(metavar="X,Y,Z", help="Acceleration channels. Default: those in g or m/s^2."),
]
Rate = Annotated[
    float | None, typer.Option(help="Rate in Hz, where the file has none or a wrong one.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace existing outputs.")]
Separate = Annotated[
    bool, typer.Option("--separate", help="Take each channel alone, as for different people's.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A setting of the method; repeatable."),
]


def parse_names(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def parse_settings(texts: list[str] | None) -> dict[str, Any]:
    """Each value is JSON if it can be, and text if not.

    >>> parse_settings(["k=3", "rule=soft", "gains=[1, 0.5]"])
    {'k': 3, 'rule': 'soft', 'gains': [1, 0.5]}
    """
    settings = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals:
            raise DfbankError(f"--set takes NAME=VALUE, as in --set levels=5, not {text!r}")
        if name in _NOT_SETTINGS:
            raise DfbankError(f"{name} is not a setting of the method: see --help for its flag")
        try:
            settings[name] = json.loads(value)
        except json.JSONDecodeError:
            settings[name] = value
    return settings
