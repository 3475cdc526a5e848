"""One change of size, depth or layout: a plan, its loops, and the memory that they work in."""

import numpy as np

from framescale.engine.arguments import Planes, checked_choice
from framescale.engine.axis import BOUNDARIES, GRIDS
from framescale.engine.backends import Backend
from framescale.engine.filter_options import Filtering
from framescale.engine.frame_format import FrameFormat
from framescale.engine.geometry import Crop, Geometry
from framescale.engine.kernels import get_kernel
from framescale.engine.loops.program import Program, build_program
from framescale.engine.loops.workspace import Workspace
from framescale.engine.plan import Flow, Request, make_plan


class Resampler:
    """It changes no colour, and trusts its caller to have checked the planes."""

    def __init__(
        self,
        source: FrameFormat,
        target: FrameFormat,
        filtering: Filtering,
        crop: Crop,
        backend: Backend,
        threads: int,
    ) -> None:
        boundary = checked_choice(filtering.boundary, BOUNDARIES, "boundary")
        grid = checked_choice(filtering.grid, GRIDS, "grid")
        kernel = get_kernel(filtering.kernel)
        self.plan = plan = make_plan(
            Request(
                Geometry(source.size, target.size, crop, boundary, grid, source.siting, target.siting),
                source.pixels,
                target.pixels,
                kernel,
                get_kernel(filtering.chroma_kernel or kernel),
                source.full_range,
                target.interlaced,
                filtering,
            )
        )
        self._threads = threads
        self._copies = [flow for flow in plan.flows if not flow.passes and flow.writes_plainly]
        self._planes = len(source.pixels.planes) + len(target.pixels.planes) + bool(plan.chroma_alpha)
        self._programs: list[tuple[Program, frozenset[int]]] = [
            (
                build_program(flows, self._planes, backend, threads),
                frozenset(port.plane for flow in flows for port in flow.targets),
            )
            for flows in (plan.chroma_alpha, [f for f in plan.flows if f not in self._copies])
            if flows
        ]
        self._idle: list[tuple[list[Workspace], Planes]] = []

    def run(self, inputs: Planes, outputs: Planes) -> None:
        try:
            workspaces, spare = self._idle.pop()
        except IndexError:
            workspaces = [Workspace(program, self._planes, self._threads) for program, _ in self._programs]
            spare = (np.empty(inputs[1].shape[:2], np.float32),) if self.plan.chroma_alpha else ()
        every = inputs + outputs + spare
        for workspace, (_, written) in zip(workspaces, self._programs, strict=True):
            workspace.run(every, written)
        self._idle.append((workspaces, spare))
        for flow in self._copies:
            _copy(flow, every)
        for port, value in self.plan.fills:
            every[port.plane][...] = value


def _copy(flow: Flow, planes: Planes) -> None:
    rows = slice(None) if flow.field is None else slice(flow.field, None, 2)
    source, target = (planes[ports[0].plane][rows] for ports in (flow.sources, flow.targets))
    target[...] = source[slice(*flow.down.span), slice(*flow.across.span)]
