import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from qlib import (
    IPP,
    MAP,
    MMPP,
    Deterministic,
    Erlang,
    Exponential,
    MarkedMAP,
    NoExactSolution,
    Poisson,
    Queue,
    Renewal,
    simulate,
    solve,
    superpose,
)

SOURCE = MMPP(rates=[1, 0], generator=[[-0.01, 0.01], [0.01, -0.01]])
SWAP = [[-1, 1], [1, -1]]
PACED = Renewal(Erlang(stages=2, mean=5))


def marked(switching):
    marks = np.array([[[3, 1, 0], [0, 0, 0], [0, 0.2, 0.1]], [[1, 0, 0], [0.1, 0, 0], [0, 0, 0.4]]])
    d0 = np.array([[0, 0.1, 0], [0, 0, switching], [0.1, switching, 0]])
    return MarkedMAP(d0=d0 - np.diag(d0.sum(axis=1) + marks.sum(axis=(0, 2))), marks=marks)


def test_reference_values():
    assert SOURCE.rate == approx(0.5)
    expected = [1, 1.000499996667, 5.682688269495, 50.75, 51]
    assert SOURCE.idc([0, 0.001, 10, 1e4, math.inf]) == approx(expected, rel=1e-10)
    interrupted = IPP(on_rate=1, mean_on=100, mean_off=100)
    assert interrupted.gap.var() == approx(204)
    assert interrupted.autocorrelation([0, 1, 5]) == approx([1, 0, 0], abs=1e-12)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("switch", [1e-12, 1e-3, 1, 1e6])
def test_idc_of_two_phases_has_its_closed_form(unit, switch):
    source = MMPP(rates=np.array([3, 1]) / unit, generator=np.array(SWAP) * switch / unit)
    x = np.array([0.01, 1, 30, 1e4])
    expected = 1 + (1 + np.expm1(-x) / x) / (2 * switch)
    assert source.idc(x * unit / (2 * switch)) == approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MMPP(rates=[1, 2], generator=[[-1, 1], [1, -2]]), "generator .* row 1 sums to -1"),
        (lambda: MMPP(rates=[1, 2], generator=[[1, -1], [1, -1]]), "generator .* row 0, column 1"),
        (lambda: MMPP(rates=[1, 2], generator=[[0, 0], [1, -1]]), "generator is reducible.*row 1"),
        (lambda: MMPP(rates=[1, 2], generator=[[-1, 1], [0, 0]]), "row 1 never leads"),
        (lambda: MMPP(rates=[1, 2, 3], generator=SWAP), "rates must have 2 entries"),
        (lambda: MMPP(rates=[0, 0], generator=SWAP), "rates must have a positive"),
        (lambda: MMPP(rates=[1, math.nan], generator=SWAP), "rates .* entry 1"),
        (lambda: MAP(d0=SWAP, d1=[[1]]), "d1 must have 2 rows"),
        (lambda: MAP(d0=SWAP, d1=[[0, 0], [0, 1]]), r"d0 \+ d1 .* row 1"),
        (lambda: MAP(d0=SWAP, d1=[[0, 0], [-1, 1]]), "d1 .* row 1, column 0"),
        (lambda: MarkedMAP(d0=[[-1]], marks=[]), "marks must be a list"),
        (lambda: MarkedMAP(d0=[[-1]], marks=[[1]]), r"marks\[0\] must be a square"),
        (lambda: MarkedMAP(d0=[[-1]], marks=[[[1]], [[0]]]), r"marks\[1\] must have a positive"),
        (lambda: IPP(on_rate=1, mean_on=0, mean_off=1), "mean_on"),
        (lambda: superpose(), "at least one"),
        (lambda: superpose(SOURCE, Exponential(mean=1)), r"streams\[1\]"),
    ],
)
def test_errors_name_the_argument_and_the_row(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_matrices_cannot_be_changed():
    process = marked(1)
    for matrix in (process.d0, process.d1, process.marks[0], SOURCE.generator):
        with pytest.raises(ValueError, match="read-only"):
            matrix[0, 0] = 1


@pytest.mark.parametrize(
    "process",
    [
        MMPP(rates=[5, 0.5], generator=[[-0.1, 0.1], [0.2, -0.2]]),
        IPP(on_rate=1, mean_on=1e-12, mean_off=3e-12),
        IPP(on_rate=1e6, mean_on=1e-6, mean_off=1),
        MAP(d0=[[-2, 2], [0, -2]], d1=[[0, 0], [2, 0]]),
        MAP(d0=[[-1, 0], [0, -9]], d1=[[0, 1], [9, 0]]),
        MAP(d0=[[-3]], d1=[[3]]),
        marked(0.5),
        marked(1e4),
    ],
)
def test_samples_have_the_right_gaps_and_correlation(process):
    gaps = np.diff(process.sample(200_000, seed=1))
    assert gaps.min() >= 0
    assert stats.kstest(gaps[::101], process.gap.cdf).pvalue > 1e-3
    assert gaps.mean() == approx(1 / process.rate, rel=0.03)
    assert np.corrcoef(gaps[1:], gaps[:-1])[0, 1] == approx(process.autocorrelation(1), abs=0.015)


@pytest.mark.parametrize("switching", [0.5, 1e4])
def test_classes_follow_one_another_as_the_marks_say(switching):
    process = marked(switching)
    times, classes = process._customers(200_000, np.random.default_rng(2))
    phases = np.linalg.svd((process.d0 + process.d1).T)[2][-1]
    stay = np.linalg.inv(-process.d0)
    for a, b in np.ndindex(2, 2):
        before = phases @ process.marks[a] @ stay / (phases.sum() * process.rate)
        share, pairs = (before @ process.marks[b]).sum(), (classes[:-1] == a) & (classes[1:] == b)
        assert pairs.mean() == approx(share, abs=0.006)
        gap = (before @ stay @ process.marks[b]).sum() / share
        assert np.diff(times)[pairs].mean() == approx(gap, rel=0.04)


def test_a_sample_starts_in_the_steady_state():
    source, rng = IPP(on_rate=1, mean_on=1e6, mean_off=3e6), np.random.default_rng(3)
    started_on = [source.sample(1, seed=rng)[0] < 50 for _ in range(1500)]
    assert np.mean(started_on) == approx(0.25, abs=0.04)


def test_a_seed_fixes_the_sample():
    assert np.array_equal(SOURCE.sample(500, seed=4), SOURCE.sample(500, seed=4))
    assert len(SOURCE.sample(0)) == 0


def test_superposition_keeps_to_the_smallest_family():
    assert repr(superpose(Poisson(rate=1), Poisson(rate=2))) == "Poisson(rate=3)"
    assert superpose(SOURCE, Poisson(rate=2)).rates == approx([3, 2])
    both = superpose(Poisson(rate=0.3), PACED)
    assert type(both) is MAP
    assert both.d0 == approx(np.array([[-0.7, 0.4], [0, -0.7]]))
    assert both.d1 == approx(np.array([[0.3, 0], [0.4, 0.3]]))


def test_variances_of_superposed_counts_add():
    streams = [SOURCE, PACED, marked(1), PACED, marked(1), PACED]
    merged, windows = superpose(*streams), [0.1, 7, math.inf]
    assert len(merged.d0) == 2 * 4 * 6
    variances = sum(stream.rate * stream.idc(windows) for stream in streams)
    assert merged.rate * merged.idc(windows) == approx(variances, rel=1e-9)


def test_other_superpositions_can_still_be_simulated():
    mixed = Queue(
        superpose(Renewal(Deterministic(value=4)), Poisson(rate=0.25)), Exponential(mean=1)
    )
    assert simulate(mixed, seed=1).utilization.agrees_with(0.5)
    with pytest.raises(NoExactSolution):
        solve(mixed)
    large = superpose(*(IPP(on_rate=2, mean_on=k, mean_off=k) for k in range(1, 21)))
    assert large.sample(50_000, seed=1)[-1] == approx(2500, rel=0.1)
    with pytest.raises(ValueError, match="1048576 phases"):
        large.idc(1)
