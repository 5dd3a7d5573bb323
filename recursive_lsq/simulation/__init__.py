"""Scenarios with known truth and injected faults."""

from recursive_lsq.simulation.scenario import (
    ActiveFault,
    BaseStation,
    ClockJump,
    CycleSlip,
    Drift,
    Fault,
    Outage,
    Outlier,
    Reflection,
    ReversedDoppler,
    Scenario,
    Street,
    TrueState,
    Truth,
    WrongStart,
)
from recursive_lsq.simulation.simulator import simulate

__all__ = [
    "ActiveFault",
    "BaseStation",
    "ClockJump",
    "CycleSlip",
    "Drift",
    "Fault",
    "Outage",
    "Outlier",
    "Reflection",
    "ReversedDoppler",
    "Scenario",
    "Street",
    "TrueState",
    "Truth",
    "WrongStart",
    "simulate",
]
