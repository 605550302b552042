"""What to simulate: the slices, generation points and numbers of events that would support the limits."""

from eftlearn.planning.pilot import Pilot
from eftlearn.planning.plan import plan_simulation
from eftlearn.planning.records import Goal, Plan
from eftlearn.planning.text import describe

__all__ = ["Goal", "Pilot", "Plan", "describe", "plan_simulation"]
