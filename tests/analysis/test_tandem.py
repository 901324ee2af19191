import math
from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

from qlib import (
    IPP,
    MAP,
    MMPP,
    BatchPoisson,
    Deterministic,
    Erlang,
    Exponential,
    MarkedMAP,
    NoExactSolution,
    PhaseType,
    Poisson,
    Queue,
    Renewal,
    Tandem,
    UnstableError,
    fit_phase_type,
    simulate,
    solve,
    superpose,
)
from qlib.analysis.tandem.departures import TruncatedDepartures
from qlib.analysis.tandem.node import Node
from qlib.analysis.tandem.regimes import Regimes, Split, Unchanged

METHODS = ["two-regime", "sakamoto", "yonekura"]
EQUAL, FAST_CORE = (1,) * 10, (1, 2, 3, 4, 5, 5, 4, 3, 2, 1)

# Mean sojourns by node of 80 million packets, simulated without qlib.
LONG_RUNS = {
    (1, EQUAL): [11.04, 8.016, 6.737, 6.019, 5.547, 5.191, 4.912, 4.694, 4.516, 4.37],
    (2, EQUAL): [9.69, 5.872, 4.874, 4.342, 4.002, 3.748, 3.568, 3.414, 3.292, 3.188],
    (10, EQUAL): [8.476, 3.107, 2.56, 2.307, 2.154, 2.049, 1.97, 1.908, 1.857, 1.815],
    (1, FAST_CORE): [11.04, 0.9152, 0.4775, 0.3231, 0.2443, 0.2442, 0.323, 0.477, 0.9114, 7.901],
    (2, FAST_CORE): [9.69, 0.6705, 0.3878, 0.2766, 0.2158, 0.2166, 0.2803, 0.3978, 0.7022, 5.918],
    (10, FAST_CORE): [8.476, 0.5091, 0.3354, 0.2509, 0.2005, 0.2007, 0.252, 0.3398, 0.5307, 3.223],
}


def bursts(busy=1.0, quiet=0.0, stop=0.01, start=0.01):
    return MMPP(rates=[busy, quiet], generator=[[-stop, stop], [start, -start]])


def erlangs(stages, rates):
    return [Erlang(stages=stages, mean=1 / rate) for rate in rates]


def packet_mix(mean):
    small, large = Erlang(stages=2, mean=mean * 40 / 770), Erlang(stages=6, mean=mean * 1500 / 770)
    return PhaseType(
        initial=np.append(small.initial, large.initial) / 2,
        subgenerator=block_diag(small.subgenerator, large.subgenerator),
    )


def sojourns(result):
    return np.array([float(node.mean_sojourn) for node in result.nodes])


def dense_transform(stream, s, z):
    d0, d1 = stream.d0, stream.d1
    return z * stream.gap.initial @ np.linalg.solve(s * np.eye(len(d0)) - d0 - z * d1, d1.sum(1))


@pytest.mark.parametrize(("stages", "printed"), [(2, [3.99, 4.02, 4.02]), (10, [3.41, 3.42, 3.42])])
def test_table_2_of_the_article(stages, printed):
    line = Tandem(bursts(), erlangs(stages, EQUAL))
    last = [solve(line, "sakamoto", truncation=k).nodes[9].mean_sojourn for k in (10, 15, 20)]
    assert np.round(last, 2).tolist() == printed


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("stages", "rates"), LONG_RUNS)
def test_the_default_is_close_on_the_articles_settings(stages, rates):
    result, expected = solve(Tandem(bursts(), erlangs(stages, rates))), LONG_RUNS[stages, rates]
    assert (result.method, result.exact) == ("two-regime", False)
    hardest = (stages, rates) == (10, EQUAL)
    np.testing.assert_allclose(sojourns(result), expected, rtol=0.1 if hardest else 0.05)
    assert result.mean_sojourn == pytest.approx(sum(expected), rel=0.035)


@pytest.mark.parametrize(
    ("line", "node", "reason"),
    [
        (Tandem(Poisson(rate=0.9), erlangs(10, [1, 1])), 1, "load is high"),
        (Tandem(bursts(3, 0, 1 / 50, 0.15 / 0.85 / 50), erlangs(6, [1] * 8)), 3, "add up"),
    ],
)
def test_a_line_on_which_the_default_errs_by_a_tenth_warns(line, node, reason):
    with pytest.warns(UserWarning, match=f"10% at node {node}, .*{reason}.*simulate") as caught:
        result = solve(line)
    assert caught[0].filename == __file__
    run = simulate(line, customers=2_000_000, seed=1)
    assert np.abs(sojourns(result) / sojourns(run) - 1).max() > 0.1


@pytest.mark.filterwarnings("error")
def test_an_exact_node_does_not_warn():
    line = Tandem(Poisson(rate=0.9), [*erlangs(1, [1] * 11), *erlangs(10, [1])])
    assert solve(line).exact


OTHER_LINES = {
    "never silent": (bursts(1, 0.3, 0.04, 0.02), erlangs(4, [1, 1, 1])),
    "short bursts": (bursts(2, 0, 0.3, 0.15), erlangs(2, [1, 1, 1])),
    "unequal nodes": (bursts(1, 0.2, 0.05, 0.05), erlangs(5, [1.5, 1, 3, 0.9])),
    "hyperexponential": (bursts(0.8, 0.1, 0.05, 0.05), [fit_phase_type(mean=1, scv=4)] * 3),
    "two packet sizes": (bursts(1, 0.1, 0.05, 0.05), [packet_mix(m) for m in (1, 0.3, 1)]),
    "Poisson": (Poisson(rate=0.7), erlangs(3, [1, 1, 1])),
    "smooth": (Renewal(Erlang(stages=5, mean=1.5)), erlangs(1, [1, 1, 1])),
    "four sources": (
        superpose(*[IPP(on_rate=0.4, mean_on=20, mean_off=40)] * 4),
        erlangs(3, [1, 1, 1]),
    ),
}


@pytest.mark.parametrize("name", OTHER_LINES)
def test_the_default_is_close_to_simulation_on_other_lines(name):
    line = Tandem(*OTHER_LINES[name])
    run = simulate(line, customers=1_500_000, seed=1)
    np.testing.assert_allclose(sojourns(solve(line)), sojourns(run), rtol=0.06)


def three_rates(rates=(3, 0.7, 0), pace=1):
    switching = np.array([[-0.2, 0.2, 0], [0.02, -0.022, 0.002], [0, 0.002, -0.002]])
    return MMPP(rates=rates, generator=pace * switching)


# Two regimes alone miss a node of each of these by 15% or more, or cannot fit it.
TWO_TIME_SCALES = {
    "three rates, fast to slow": (three_rates(), erlangs(1, [10, 2.5, 1])),
    "three rates, regular service": (three_rates(), erlangs(4, [10, 2.5, 1, 1])),
    "three rates, unequal nodes": (
        MMPP(
            rates=[1.4, 0.6, 0.1], generator=[[-0.1, 0.1, 0], [0.02, -0.03, 0.01], [0, 0.01, -0.01]]
        ),
        erlangs(5, [1.5, 1, 3, 0.8]),
    ),
    "nearly periodic, a fast node": (Renewal(Erlang(stages=30, mean=1.25)), erlangs(1, [1, 10, 1])),
}


@pytest.mark.parametrize("name", TWO_TIME_SCALES)
def test_two_time_scales_are_handed_on(name):
    line = Tandem(*TWO_TIME_SCALES[name])
    result, run = solve(line), simulate(line, customers=3_000_000, seed=1)
    np.testing.assert_allclose(sojourns(result), sojourns(run), rtol=0.08)
    assert result.mean_sojourn == pytest.approx(float(run.mean_sojourn), rel=0.05)


def test_a_very_fast_node_changes_nothing_for_the_next():
    slow = Erlang(stages=2, mean=1)
    result = solve(Tandem(three_rates(), [Exponential(rate=1e4), slow]))
    alone = solve(Queue(three_rates(), slow))
    assert result.nodes[1].mean_sojourn == pytest.approx(alone.mean_sojourn, rel=1e-3)
    assert not result.nodes[1].exact


@pytest.mark.filterwarnings("error")
def test_very_slow_modulation_gives_a_mixture_of_jackson_lines():
    rates, speeds = np.array([0.8, 0.5, 0]), [1, 4, 1]
    result = solve(Tandem(three_rates(rates, pace=1e-5), erlangs(1, speeds)))
    shares = rates * [1, 10, 10]
    expected = [np.average(1 / (speed - rates), weights=shares) for speed in speeds]
    np.testing.assert_allclose(sojourns(result), expected, rtol=0.02)


def test_split_regimes_do_not_depend_on_the_unit_of_time():
    def delays(unit):
        source = three_rates(np.array([3, 0.7, 0]) / unit, pace=1 / unit)
        return sojourns(solve(Tandem(source, erlangs(3, np.array([9, 3, 1]) / unit)))) / unit

    np.testing.assert_allclose(delays(1e-9), delays(3600), rtol=1e-3)


def test_bursts_that_overload_the_line_are_within_a_tenth():
    line = Tandem(bursts(), erlangs(2, [0.625] * 3))
    run = simulate(line, customers=4_000_000, seed=1)
    np.testing.assert_allclose(sojourns(solve(line)), sojourns(run), rtol=0.1)


@pytest.mark.parametrize("method", [None, *METHODS])
def test_poisson_input_and_exponential_service_is_exact(method):
    result = solve(Tandem(Poisson(rate=0.5), erlangs(1, [1, 2.5, 0.75])), method)
    assert result.exact and result.method == (method or "jackson")
    np.testing.assert_allclose(sojourns(result), [2, 0.5, 4])
    assert result.mean_number == pytest.approx(0.5 * 6.5)


def test_product_form_is_recognized_by_structure_and_gives_the_end_to_end_law():
    result = solve(Tandem(bursts(0.5, 0.5), [stats.expon(scale=1), Exponential(rate=1)]))
    assert result.method == "jackson"
    assert result.sojourn.sf(5) == pytest.approx(stats.gamma(2, scale=2).sf(5))


def test_only_the_nodes_before_the_first_fit_are_exact():
    result = solve(Tandem(Poisson(rate=0.5), [*erlangs(1, [1]), *erlangs(2, [1, 1])]))
    assert [node.exact for node in result.nodes] == [True, True, False]
    assert result.nodes[1].mean_sojourn == pytest.approx(1.75)  # Pollaczek and Khinchine


@cache
def three_nodes(method, unit):
    source = bursts(1 / unit, 0.2 / unit, 0.02 / unit, 0.02 / unit)
    return solve(Tandem(source, erlangs(1, np.array([1, 1.5, 1]) / unit)), method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-9, 3600])
def test_the_unit_of_time_does_not_matter(method, unit):
    scaled, plain = three_nodes(method, unit), three_nodes(method, 1)
    np.testing.assert_allclose(sojourns(scaled) / unit, sojourns(plain), rtol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_flow_is_conserved_and_littles_law_holds(method):
    result = three_nodes(method, 1)
    for part in (result, *result.nodes):
        assert part.method == method and part.throughput == pytest.approx(0.6)
        assert part.mean_number == pytest.approx(0.6 * part.mean_sojourn)
    assert result.mean_sojourn - result.mean_wait == pytest.approx(2 + 1 / 1.5)
    assert result.nodes[2].sojourn.mean() == pytest.approx(result.nodes[2].mean_sojourn)


def true_and_fitted(method):
    first, second, _ = three_nodes(method, 1).nodes
    true, fitted = first.matrices["departures"], second.matrices["arrivals"]
    slowest = [np.linalg.eigvals(stream.d0).real.max() for stream in (true, fitted)]
    assert slowest[0] == pytest.approx(slowest[1])
    return MAP(d0=true.d0, d1=true.d1), fitted


def test_sakamotos_conditions_hold():
    true, fitted = true_and_fitted("sakamoto")
    assert fitted.idc(math.inf) == pytest.approx(true.idc(math.inf))
    half_way = 1.5936242600 / -np.trace(fitted.generator)
    for stream in (true, fitted):
        assert stream.idc(half_way) == pytest.approx((1 + true.idc(math.inf)) / 2)


def test_yonekuras_conditions_hold():
    true, fitted = true_and_fitted("yonekura")
    assert fitted.gap.pdf(0) == pytest.approx(true.gap.pdf(0))
    delays = [solve(Queue(stream, Exponential(rate=1.5))).mean_sojourn for stream in (true, fitted)]
    assert delays[0] == pytest.approx(delays[1])


@pytest.mark.parametrize("truncation", [2, 3, 12])
@pytest.mark.parametrize("service", [Exponential(mean=1), Erlang(stages=7, mean=1), packet_mix(1)])
def test_the_sparse_curve_is_the_dense_one(service, truncation):
    sparse = TruncatedDepartures(Node(bursts(1.2, 0.1, 1e-3, 1e-3), service), truncation)
    dense, windows = MAP(d0=sparse.d0, d1=sparse.d1), [0, 0.01, 1, 7, 300, 1e5, math.inf]
    assert dense.rate == pytest.approx(0.65)
    np.testing.assert_allclose(sparse.occupancy @ (dense.d0 + dense.d1), 0, atol=1e-11)
    np.testing.assert_allclose(sparse.idc(windows), dense.idc(windows), rtol=1e-5)


def test_deep_truncation_keeps_the_long_run_dispersion_of_the_arrivals():
    deep = TruncatedDepartures(Node(bursts(), Erlang(stages=2, mean=1)), 200)
    assert deep.idc(math.inf) == pytest.approx(51)


def test_a_truncation_that_is_never_reached_does_not_underflow():
    line = Tandem(bursts(0.01, 0, 1e-4, 1e-4), erlangs(2, [1, 1]))
    deep, shallow = (solve(line, "sakamoto", truncation=k).mean_sojourn for k in (400, 10))
    assert deep == pytest.approx(shallow)


@pytest.mark.parametrize(("s", "z"), [(0.2, 1), (0.7j, 0.6 + 0.5j), (0.01j, 0.999)])
def test_the_transforms_are_those_of_the_matrices(s, z):
    node = Node(bursts(1, 0.2, 0.2, 0.2), Erlang(stages=2, mean=0.8))
    expected = dense_transform(TruncatedDepartures(node, 50), s, z)
    assert node.departure_transform(s, z) == pytest.approx(expected, rel=1e-7)
    for scv in (0.13, 0.25, 1):
        stream = Regimes(1.8, 0.3, 0.05, scv, short_share=0.2, short_length=0.1)
        assert stream.transform(s, z) == pytest.approx(dense_transform(stream.process(1), s, z))
        split = stream._replace(split=Split(0.3, lower_ratio=0.2, upper_entry=0.8, switching=0.02))
        process = split.process(1)
        assert process.rate == pytest.approx(1)
        assert split.transform(s, z) == pytest.approx(dense_transform(process, s, z))
        assert split.silence == pytest.approx(-np.linalg.eigvals(process.d0[-2:, -2:]).max())
    poisson = Unchanged(Poisson(rate=7)).transform(np.array([s]), np.array([z]))
    assert poisson == pytest.approx(z / (1 + s - z))


def test_classes_share_the_line_as_one_stream():
    source, services = bursts(1, 0.2, 0.1, 0.1), erlangs(2, [1, 1])
    marked = MarkedMAP(d0=source.d0, marks=[source.d1 / 4, 3 * source.d1 / 4])
    results = [solve(Tandem(arrivals, services), "sakamoto") for arrivals in (source, marked)]
    np.testing.assert_allclose(*map(sojourns, results))


@pytest.mark.parametrize(
    ("arrivals", "services", "method", "reason"),
    [
        (bursts(), erlangs(2, [1, 1]), "yonekura", "condition ii cannot be met"),
        (bursts(), [fit_phase_type(mean=1, scv=4)] * 2, "yonekura", "condition iv"),
        (Renewal(Erlang(stages=3, mean=2)), erlangs(1, [1, 1]), "yonekura", "condition ii"),
        (Poisson(rate=0.5), erlangs(2, [1, 1]), "sakamoto", "index of dispersion"),
        (bursts(), erlangs(30, [1, 1]), None, "more regular|do not describe"),
        (bursts(), erlangs(1, [0.5 + 5e-8] * 2), None, "too long"),
        (bursts(), erlangs(10**6, [1, 1]), None, "limit is 600"),
        (bursts(), [Deterministic(value=1)] * 2, None, "no method"),
        (BatchPoisson(batch_rate=0.1, size=3), erlangs(1, [1, 1]), None, "no method"),
        (bursts(), erlangs(1, [1, 1]), "jackson", "does not apply"),
    ],
)
def test_what_cannot_be_fitted_is_sent_to_simulate(arrivals, services, method, reason):
    with pytest.raises(NoExactSolution, match=f"({reason}).*simulate"):
        solve(Tandem(arrivals, services), method)


@pytest.mark.parametrize("method", [None, *METHODS])
def test_an_unstable_node_is_named(method):
    with pytest.raises(UnstableError, match="node 1 .* load is 1,"):
        solve(Tandem(bursts(), erlangs(1, [1, 0.5])), method)


@pytest.mark.parametrize("truncation", [1, 2.5, "ten", 10**9])
def test_a_bad_truncation_is_refused(truncation):
    with pytest.raises(ValueError, match="truncation|memory"):
        solve(Tandem(bursts(), erlangs(1, [1, 1])), "sakamoto", truncation=truncation)
