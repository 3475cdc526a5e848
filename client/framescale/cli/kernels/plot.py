"""`framescale kernels plot`."""

import argparse

from framescale.cli.kernels.names import named_kernels
from framescale.cli.kernels.pictures import add_picture, saved_picture
from framescale.errors import FramescaleError

_FORMATS = {".png": "png", ".svg": "svg", ".pdf": "pdf", ".jpg": "jpeg", ".jpeg": "jpeg"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kernels", nargs="+", metavar="KERNEL", help="a name, or name:key=value,key=value")
    add_picture(parser, _FORMATS)
    parser.set_defaults(run=_plot)


def _plot(arguments: argparse.Namespace) -> int:
    from framescale.engine.analysis import plot_kernels

    kernels = named_kernels(arguments.kernels)
    with saved_picture(arguments, _FORMATS) as (picture, kind):
        try:
            plot_kernels(kernels).savefig(picture, format=kind)
        except ImportError:
            raise FramescaleError(
                "Plotting needs Matplotlib; install the extra with `pip install '.[plot]'` in framescale's "
                "folder, or `pip install matplotlib`."
            ) from None
    return 0
