"""The orders in which a queue may serve its customers (chapter 11).

A row here only lets a ``Queue`` be made. A method or an engine takes FCFS and those it names.
"""

from typing import NamedTuple


class Discipline(NamedTuple):
    name: str
    preempts: bool  # whether an arrival can take service away from a job that has begun


FCFS = Discipline("fcfs", preempts=False)
SJF = Discipline("sjf", preempts=False)
LJF = Discipline("ljf", preempts=False)
SRPT = Discipline("srpt", preempts=True)
PS = Discipline("ps", preempts=True)
PRIORITY = Discipline("priority", preempts=False)
PREEMPTIVE = Discipline("preemptive", preempts=True)

DISCIPLINES = {row.name: row for row in (FCFS, SJF, LJF, SRPT, PS, PRIORITY, PREEMPTIVE)}

# Those that the methods and the engines treat alike.
BY_SIZE, BY_CLASS = (SJF, LJF, SRPT), (PRIORITY, PREEMPTIVE)


def as_discipline(name: str) -> Discipline:
    if not isinstance(name, str) or name.lower() not in DISCIPLINES:
        raise ValueError(f"discipline must be one of {tuple(DISCIPLINES)}, not {name!r}")
    return DISCIPLINES[name.lower()]
