"""``dfbank methods``."""

from dfbank import catalogue
from dfbank.cli.terminal import print_table


def methods() -> None:
    """List the denoising methods.

    Example: dfbank methods
    """
    print_table(["method", "kind", "what it does"], catalogue.methods())
