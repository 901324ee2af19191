import math

import pytest
from scipy import stats

from qlib import (
    Erlang,
    Exponential,
    NoExactSolution,
    Poisson,
    Queue,
    Renewal,
    dimension,
    solve,
)

UNIT = Exponential(mean=1)
LINK = Queue(Poisson(rate=0.5), UNIT)


def buffer(load):
    return lambda k: Queue(Poisson(rate=load), UNIT, capacity=k)


def test_the_method_goes_by_structure():
    disguised = Queue(Renewal(stats.expon(scale=2)), Erlang(stages=1, mean=1), capacity=3)
    result = solve(disguised)
    assert (result.method, result.exact) == ("birth-death", True)
    assert result.loss_probability == pytest.approx(1 / 15)


def test_priority_among_one_class_is_first_come_first_served():
    pair = Queue(Poisson(rate=1), UNIT, servers=2, discipline="priority")
    assert solve(pair).wait.sf(1) == pytest.approx(math.exp(-1) / 3)


def test_a_method_can_be_named():
    assert solve(LINK, "pollaczek-khinchine").sojourn.sf(2) == pytest.approx(math.exp(-1))
    with pytest.raises(ValueError, match="method must be one of .* not 'magic'"):
        solve(LINK, "magic")
    with pytest.raises(NoExactSolution, match="birth-death"):
        solve(LINK, "insensitivity")
    with pytest.raises(TypeError, match="no option 'truncation'"):
        solve(LINK, truncation=3)


def test_what_is_beyond_the_solvers_points_to_simulate():
    with pytest.raises(NoExactSolution, match="M/G/3 .* simulate"):
        solve(Queue(Poisson(rate=1), stats.lognorm(1), servers=3))
    with pytest.raises(NoExactSolution, match="records .* simulate"):
        _ = solve(LINK).records
    with pytest.raises(ValueError, match="must be a system"):
        solve(Poisson(rate=1))


def test_a_result_shows_as_a_table():
    assert "mean_sojourn       2\n" in repr(solve(LINK))
    assert "<td>mean_wait</td><td>1</td>" in solve(LINK)._repr_html_()


def test_dimension_reference_values():
    def trunk(c):
        return Queue(Poisson(rate=100), UNIT, servers=c, capacity=c)

    assert dimension(trunk, loss_probability=0.01) == 117
    assert dimension(trunk, start=200, loss_probability=0.01) == 200
    assert dimension(lambda c: Queue(Poisson(rate=40), UNIT, servers=c), mean_wait=0.05) == 46


@pytest.mark.parametrize("longest", [9.0, 9.2, 9.6, 20])
def test_dimension_finds_a_narrow_window_between_opposed_targets(longest):
    def good(k):
        result = solve(buffer(0.95)(k))
        return result.loss_probability <= 0.03 and result.mean_sojourn <= longest

    expected = next(k for k in range(1, 100) if good(k))
    assert dimension(buffer(0.95), mean_sojourn=longest, loss_probability=0.03) == expected
    assert dimension(buffer(0.95), meets=lambda result: good(result.model.capacity)) == expected


def test_dimension_finds_the_first_size_that_is_too_slow_before_the_unstable_ones():
    def shared(users):
        return Queue(Poisson(rate=users / 1000), UNIT)

    assert dimension(shared, meets=lambda result: result.mean_sojourn > 101) == 991


def test_dimension_by_a_percentile():
    def link(rate):
        return Queue(Poisson(rate=800), Exponential(rate=rate))

    expected = math.ceil(800 + math.log(100) / 0.01)
    assert dimension(link, meets=lambda result: result.sojourn.ppf(0.99) <= 0.01) == expected


def test_dimension_may_stride_past_the_sizes_that_make_sense():
    def desk(c):
        return Queue(Poisson(rate=40), UNIT, servers=c, capacity=55)

    expected = next(c for c in range(1, 56) if solve(desk(c)).mean_wait <= 1e-3)
    assert dimension(desk, mean_wait=1e-3) == expected
    with pytest.raises(ValueError, match="from 1 to 55 has loss_probability .* capacity"):
        dimension(desk, loss_probability=1e-9)


@pytest.mark.parametrize(
    ("make", "targets", "message"),
    [
        (buffer(1.2), {"loss_probability": 0.01}, "loss_probability <= 0.01: the best was 0.16666"),
        (buffer(0.95), {"loss_probability": 1e-3, "mean_wait": 2}, "another condition.* mean_wait"),
        (buffer(0.5), {"meets": lambda result: False}, "satisfies meets"),
        (lambda n: Queue(Poisson(rate=2), UNIT), {"mean_wait": 1}, "unstable"),
        (buffer(0.5), {"loss": 0.1}, "loss is not a metric"),
        (buffer(0.5), {"mean_wait": math.nan}, "mean_wait"),
        (buffer(0.5), {}, "give a target"),
    ],
)
def test_dimension_says_why_it_failed(make, targets, message):
    with pytest.raises(ValueError, match=message):
        dimension(make, **targets)
