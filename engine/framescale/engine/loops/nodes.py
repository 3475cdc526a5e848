"""The nodes that carry out a flow, and the work rows between their steps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from framescale.engine.backends import Backend
from framescale.engine.loops.memory import VIEWS
from framescale.engine.loops.periodic_table import PeriodicTable
from framescale.engine.loops.pixel_step import pixel_step
from framescale.engine.loops.route import Route, choose_route, halves
from framescale.engine.loops.schedule import Node
from framescale.engine.loops.steps import StepMaker
from framescale.engine.loops.variants import (
    PERMUTE_ROWS,
    RUN,
    SAMPLE_BYTES,
    SPLIT_MARGIN,
    STRIP_ROWS,
    TRANSPOSE_ROWS,
    TURN_ROWS,
    Arguments,
    Halve,
    Sample,
    Turn,
)
from framescale.engine.loops.work_rows import Rows
from framescale.engine.orientation import UPRIGHT, Orientation
from framescale.engine.planning import Flow, Port
from framescale.engine.planning.fixed_point import WORK_BITS


class NodeMaker:
    """Makes the nodes of one program."""

    def __init__(self, backend: Backend, planes: int, turn: Orientation, large: bool) -> None:
        self.steps = StepMaker(backend, planes * VIEWS, large)
        self.narrow: set[int] = set()
        self._turn = turn
        self._transient: dict[tuple[int, int | None], int] = {}

    def nodes(self, flow: Flow) -> Iterator[Node]:
        turned = self._turn != UPRIGHT and not flow.targets[0].transient
        sources = [self._rows(port, flow.source_field) for port in flow.sources]
        targets = [self._rows(port, flow.field, turned) for port in flow.targets]
        column = flow.across.span[0]
        if flow.passes and not halves(flow):
            route = choose_route(flow, self.steps.permuted_table, self.steps.periodic_table)
            nodes, column = self._filtering(route, sources, targets), route.columns.start
        else:
            nodes = [self._one_step(flow, sources, targets)]
        nodes[0].reads = {rows.surface for rows in sources}
        nodes[-1].writes = {rows.surface for rows in targets}
        yield from nodes
        self.narrow |= {port.plane for port in flow.sources if port.width - port.corner[1] - column < RUN}
        self.narrow |= {port.plane for port in flow.targets if port.width < RUN and not turned}
        for port, rows in zip(flow.targets, targets, strict=True) if turned else ():
            yield self._turning(flow, port, rows)

    def _rows(self, port: Port, field: int | None, turned: bool = False) -> Rows:
        surface = _surface(port, field)
        if port.transient or turned:
            if (port.plane, field) not in self._transient:
                self._transient[port.plane, field] = self.steps.ring((port.width + RUN) * port.pixel_bytes)
            surface = self._transient[port.plane, field]
        return Rows.of(port, surface)

    def _one_step(self, flow: Flow, sources: list[Rows], targets: list[Rows]) -> Node:
        width, (top, left) = flow.across.axis.size, (each.span[0] for each in (flow.down, flow.across))
        node = Node(flow.down.start, flow.down.taps, STRIP_ROWS, width * len("".join(flow.strands)))
        if not flow.passes:
            moved = [rows.moved(top, left) for rows in sources]
            node.steps.append(pixel_step(self.steps, flow, moved, flow.before + flow.after, targets, width))
        for strand in flow.strands if flow.passes else ():
            source, target = (_strand(rows, strand).surface for rows in (sources, targets))
            node.steps.append((Halve(), Arguments(source, target, width=width, row=top, column=left)))
        return node

    def _filtering(self, route: Route, sources: list[Rows], targets: list[Rows]) -> list[Node]:
        """One node, or two if steps precede the vertical pass."""
        flow, steps = route.flow, self.steps
        width, columns = flow.across.axis.size, len(route.columns)
        batch = TRANSPOSE_ROWS if route.across and not route.table else PERMUTE_ROWS
        last = Node(
            flow.down.start,
            flow.down.taps,
            STRIP_ROWS if flow.passes[-1].vertical else batch,
            width * len("".join(flow.strands)),
            steps.lead(route),
        )
        early = route.down and (route.reads or flow.passes[0] is route.across)
        node = first = Node(np.arange(flow.down.span[1]), 1, batch, 0, steps.parity(route)) if early else last
        work: Sample = "i16" if flow.is_fixed else "f32"
        given = [rows.moved(0, route.columns.start) for rows in sources] if route.reads else sources
        if route.reads:
            moved = [rows.moved(0 if route.down else flow.down.span[0], 0) for rows in given]
            bits = WORK_BITS if flow.before else sources[0].bits
            split = 0
            if isinstance(route.table, PeriodicTable) and route.reads_split:
                split, cells = route.table.variant.split, route.table.variant.work
                rings = ((strand, steps.split_ring(split)) for strand in flow.strands)
                given = [Rows(ring, cells, bits, strand, node.lead, SPLIT_MARGIN) for strand, ring in rings]
            else:
                given = self._work_rows(flow, node, work, bits, columns)
            node.steps.append(pixel_step(steps, flow, moved, flow.before, given, columns, split))
        for each in flow.passes:
            if each is route.down and early:
                first.writes = last.reads = {rows.surface for rows in given}
                node = last
            columns = width if each is route.across else columns
            if each is flow.passes[-1] and not route.writes:
                made = targets
            else:
                sample = route.handover if each is route.across else work
                made = self._work_rows(flow, node, sample, WORK_BITS, columns)
            for strand in flow.strands:
                source, target = _strand(given, strand), _strand(made, strand)
                node.steps.append(steps.filter(route, each, source, target, columns, given is sources))
            given = made
        if route.writes:
            node.steps.append(pixel_step(steps, flow, given, flow.after, targets, width))
        return [first, last] if early else [last]

    def _work_rows(self, flow: Flow, node: Node, sample: Sample, bits: int, pixels: int) -> list[Rows]:
        size = (pixels + RUN) * len(flow.strands[0]) * SAMPLE_BYTES[sample]
        rings = ((strand, self.steps.ring(size, node.batch, sample == "pairs")) for strand in flow.strands)
        return [Rows(ring, sample, bits, strand) for strand, ring in rings]

    def _turning(self, flow: Flow, port: Port, rows: Rows) -> Node:
        height = flow.down.axis.size
        variant = Turn(port.pixel_bytes, self._turn.transposed, self._turn.flip_x)
        arguments = Arguments(rows.surface, _surface(port, flow.field), width=port.width, height=height)
        node = Node(np.arange(height), 1, TURN_ROWS, port.width * len(port.layout))
        return replace(node, steps=[(variant, arguments)], reads={rows.surface})


def _surface(port: Port, field: int | None) -> int:
    return port.plane * VIEWS + (0 if field is None else 1 + field)


def _strand(rows: list[Rows], strand: str) -> Rows:
    return next(each for each in rows if each.layout == strand)
