"""What is done to each plane, decided without pixels and without regard to the CPU."""

from framescale.engine.planning.flows import Flow, Pass, Period, Plan, Port
from framescale.engine.planning.planner import make_plan

__all__ = ["Flow", "Pass", "Period", "Plan", "Port", "make_plan"]
