"""`framescale kernels plot`."""

import argparse
import io

from framescale.cli.failure import Failure
from framescale.cli.kernels.pictures import add_picture, picture_format, save_picture
from framescale.cli.kernels.text import named_kernels

_FORMATS = {".png": "png", ".svg": "svg", ".pdf": "pdf", ".jpg": "jpeg", ".jpeg": "jpeg"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kernels", nargs="+", metavar="KERNEL", help="a name, or name:key=value,key=value")
    add_picture(parser, _FORMATS)
    parser.set_defaults(run=_plot)


def _plot(arguments: argparse.Namespace) -> int:
    from framescale.engine.analysis import plot_kernels

    kernels = named_kernels(arguments.kernels)
    kind = picture_format(arguments, _FORMATS)
    try:
        figure = plot_kernels(kernels)
    except ImportError:
        raise Failure(
            "Plotting needs Matplotlib; install the extra with `pip install '.[plot]'` in framescale's "
            "folder, or `pip install matplotlib`."
        ) from None
    picture = io.BytesIO()
    figure.savefig(picture, format=kind)
    save_picture(arguments.output, picture.getvalue())
    return 0
