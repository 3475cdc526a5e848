"""`framescale kernels list`."""

from __future__ import annotations

import argparse
import math
from typing import TYPE_CHECKING, Any

from framescale.cli.flags import add_json
from framescale.cli.reports import print_json, print_table

if TYPE_CHECKING:
    from framescale.engine.kernels.catalog import Entry


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_json(parser)
    parser.set_defaults(run=_list)


def _list(arguments: argparse.Namespace) -> int:
    from framescale.engine.kernels.catalog import CATALOG

    rows = [_describe(entry) for entry in CATALOG.values()]
    if arguments.json:
        print_json({"kernels": rows})
        return 0
    table: list[tuple[str, ...]] = [("kernel", "radius", "taps", "order", "interpolates", "when to use it")]
    for row in rows:
        numbers = ("inf" if row[key] is None else f"{row[key]:g}" for key in ("radius", "taps", "order"))
        table.append((row["name"], *numbers, "yes" if row["interpolates"] else "no", row["use"]))
    print_table(table, "<>>><<")
    print(
        "\nRadius is in samples; endless tails are cut where 8-bit video no longer shows them. Taps are the"
        "\nsource samples per output and axis at 1080p -> 720p, and time grows with them. Enlarging keeps"
        "\npolynomials of a degree below the order.\n\nParameters, as in --kernel mitchell:b=0,c=1/2"
    )
    print_table(
        [(f"  {row['name']}", "; ".join(row["parameters"])) for row in rows if row["parameters"]], "<<"
    )
    return 0


def _describe(entry: Entry) -> dict[str, Any]:
    """A kernel's line in the list; `None` stands for infinity."""
    from framescale.engine import get_kernel
    from framescale.engine.axis import Axis
    from framescale.engine.planning.fixed_point import CUT_SHARE

    kernel, tolerance = get_kernel(entry.name), CUT_SHARE / 255
    radius, taps = kernel.reach(tolerance), None
    if math.isfinite(radius):
        taps = kernel.taps(Axis.between(1080, 720), tolerance)[1].shape[1]
        if kernel.is_cut:
            radius = math.ceil(taps / 1.5) / 2
    return {
        "name": entry.name,
        "radius": radius if taps else None,
        "taps": taps,
        "order": entry.order if math.isfinite(entry.order) else None,
        "interpolates": entry.interpolates,
        "use": entry.use,
        "parameters": [parameter.summary for parameter in entry.parameters],
    }
