"""A plan's flows as the records that the band driver reads, for one back end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from framescale.engine.backends import Backend
from framescale.engine.loops.library import loop_address
from framescale.engine.loops.memory import Ring, Tables
from framescale.engine.loops.steps import Chain, StepMaker
from framescale.engine.loops.variants import Bands
from framescale.engine.plan import Flow


@dataclass(frozen=True)
class Program:
    """Read-only once built, so any number of threads may run it.

    Surfaces are numbered: each plane whole, then by its even and its odd rows; after the planes, `rings`.
    """

    driver: int
    bands: NDArray[np.int64]  # rows of: a flow's record, first strip, end strip
    rings: tuple[Ring, ...]
    narrow: frozenset[int]  # planes with too few pixels, from where they are read, for a run
    tables: Tables  # owns everything that the records point to


def build_program(flows: Sequence[Flow], planes: int, backend: Backend, threads: int) -> Program:
    maker = StepMaker(backend, planes)
    chains = [maker.chain(flow) for flow in flows]
    records = [_record(chain, backend, maker.tables) for chain in chains]
    work = [float(flow.across.axis.size * flow.down.axis.size * len(flow.channels)) for flow in flows]
    bands = []
    for n, (chain, record) in enumerate(zip(chains, records, strict=True)):
        top, strips = 0, len(chain.needs)
        later = sum(work[n + 1 :]) / work[n] * strips
        while top < strips:
            # Bands shrink as the frame nears its end, so that threads finish together.
            share = strips if threads == 1 else int((strips - top + later) / (1.5 * threads))
            bottom = min(strips, top + max(share, chain.shortest_band))
            bands.append((record, top, bottom))
            top = bottom
    return Program(
        loop_address(Bands(), backend) if bands else 0,
        np.array(bands, np.int64),
        tuple(maker.rings),
        frozenset(maker.narrow),
        maker.tables,
    )


def _record(chain: Chain, backend: Backend, tables: Tables) -> int:
    source_end = int(chain.needs[-1, 1])
    record = [chain.strip, chain.lead, chain.height, tables.address(chain.needs)]
    record += [chain.batch, source_end, chain.early, len(chain.steps)]
    for variant, arguments in chain.steps:
        record += [loop_address(variant, backend), tables.address(np.array(arguments, np.int64))]
    return tables.address(np.array(record, np.int64))
