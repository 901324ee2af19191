"""What a method or an engine does not say that it supports is refused."""

import copy

import pytest
from examples import CALM, STAGED, SYSTEMS, TRACE, UNIT, methods_for, title

from qlib import NoExactSolution, Queue, replay, simulate, solve
from qlib.analysis.solve import METHODS
from qlib.models.systems.base import System
from qlib.models.systems.disciplines import DISCIPLINES
from qlib.simulation.simulate import ENGINES

QUEUES = [model for model in SYSTEMS if isinstance(model, Queue)]


class Balking(Queue):
    def __init__(self, arrivals, service, *, balking=None, **others):
        super().__init__(arrivals, service, **others)
        self.balking = balking


def assert_refused(model, mention):
    for method in [None, *(row.name for row in METHODS)]:
        with pytest.raises(NoExactSolution, match=mention) as refusal:
            solve(model, method)
        assert "simulate" not in str(refusal.value)
    with pytest.raises(ValueError, match=f"no engine .*{mention}"):
        simulate(model)
    # One method may ask another about a part, as a tandem does about each node.
    assert not any(row.applies(model) for row in METHODS)


def test_the_examples_reach_every_method_and_engine():
    for applies in [*(row.applies for row in METHODS), *ENGINES]:
        assert any(applies(model._simplified()) for model in SYSTEMS)


@pytest.mark.parametrize("like", list(DISCIPLINES))
def test_an_unknown_discipline_is_refused(monkeypatch, like):
    unknown = DISCIPLINES[like]._replace(name="lcfs")
    monkeypatch.setitem(DISCIPLINES, "lcfs", unknown)
    for queue in QUEUES:
        assert_refused(Queue(**queue._arguments() | {"discipline": "lcfs"}), "discipline='lcfs'")
    with pytest.raises(ValueError, match="no engine runs discipline='lcfs'|classes"):
        replay(TRACE, link_rate=1, discipline="lcfs")


@pytest.mark.parametrize("queue", QUEUES, ids=title)
def test_an_unknown_argument_is_refused_unless_left_out(queue):
    assert_refused(Balking(**queue._arguments(), balking=0.5), "balking")
    assert methods_for(Balking(**queue._arguments())) == methods_for(queue)


@pytest.mark.parametrize("model", SYSTEMS, ids=title)
def test_an_unknown_field_of_any_system_is_refused(model):
    changed = copy.copy(model)
    vars(changed)["breakdowns"] = UNIT
    assert_refused(changed, "breakdowns")


def test_an_unknown_system_is_refused():
    class Polling(System):
        def __init__(self, arrivals):
            self.arrivals = arrivals

    assert_refused(Polling(CALM), "Polling")


def test_a_subclass_that_adds_no_field_is_answered():
    class MM1(Queue):
        def __init__(self, load):
            super().__init__(CALM, type(UNIT)(mean=load / CALM.rate))

    assert solve(MM1(0.5)).mean_number == pytest.approx(1)


def test_text_that_a_subclass_adds_is_a_label():
    class Named(Queue):
        def __init__(self, name, **others):
            super().__init__(CALM, type(UNIT)(mean=0.5 / CALM.rate), **others)
            self.name = name

    assert solve(Named("uplink")).mean_number == pytest.approx(1)
    assert simulate(Named("uplink"), seed=1).mean_number.agrees_with(1)
    assert solve(Named("uplink", discipline="srpt")).mean_number < 0.9
    assert_refused(Named(3), "name .*begin its name with _")
    vars(plain := Queue(CALM, UNIT))["overflow"] = "oldest"
    assert_refused(plain, "overflow")


class Desk(Queue):
    def __init__(self, servers=3):
        super().__init__(CALM, STAGED, servers=servers)


class Port(Queue):
    def __init__(self, capacity=2):
        super().__init__(CALM, STAGED, capacity=capacity)


class Shared(Queue):
    def __init__(self, discipline="ps"):
        super().__init__(CALM, STAGED, discipline=discipline)


@pytest.mark.parametrize(
    "kind, field", [(Desk, {"servers": 3}), (Port, {"capacity": 2}), (Shared, {"discipline": "ps"})]
)
def test_a_default_that_a_subclass_changes_still_counts(kind, field):
    assert solve(kind()).to_dict() == solve(Queue(CALM, STAGED, **field)).to_dict()
