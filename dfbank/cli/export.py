"""``dfbank export``."""

from pathlib import Path
from typing import Annotated

import typer

from dfbank.catalogue import check_method
from dfbank.cli.options import Force
from dfbank.errors import DfbankError
from dfbank.files import check_outputs

ENHANCERS = ("enhancer", "enhancer-small")


def export(
    out: Annotated[
        Path, typer.Option("--out", "-o", help="A folder, or for one method an .onnx file.")
    ] = Path(),
    method: Annotated[
        list[str] | None,
        typer.Option(
            help="An enhancer, a wavelet layer or a checkpoint of one; repeatable. Default: "
            "enhancer and enhancer-small, or with --streaming, enhancer-live."
        ),
    ] = None,
    force: Force = False,
    streaming: Annotated[
        bool,
        typer.Option("--streaming", help="Write one step of the live enhancer, with its state."),
    ] = False,
) -> None:
    """Write methods as ONNX, at 360 Hz: for any batch and length, or for one hop.

    Example: dfbank export --method enhancer-small -o small.onnx
    """
    is_file = out.suffix.lower() == ".onnx"
    methods = method or (("enhancer-live",) if streaming else ENHANCERS[: 1 if is_file else None])
    sources = [check_method(each) for each in methods]
    paths = [out if is_file else out / f"{Path(source).stem}.onnx" for source in sources]
    if len(set(paths)) < len(paths):
        raise DfbankError(f"two models would go to {paths[0].name}: export them one at a time")
    check_outputs(paths, [source for source in sources if isinstance(source, Path)], force)

    from dfbank.nn.export import export_onnx

    for source, path in zip(sources, paths, strict=True):
        print("; ".join([f"Saved {path}", *export_onnx(source, path, streaming)]))
