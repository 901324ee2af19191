"""One server with several arrival streams."""

from collections.abc import Iterator
from contextlib import suppress

from scipy import stats

from benchmarks.timing import Figure, seconds
from qlib import Deterministic, Erlang, Exponential, Poisson, Queue, Renewal, solve
from qlib.errors import TooLargeError

STREAMS = [Poisson(rate=0.3), Renewal(Erlang(stages=2, mean=5))]


def figures() -> Iterator[Figure]:
    services = {
        "Erlang": Erlang(stages=2, mean=3),
        "constant": Deterministic(value=3),
        "lognormal": stats.lognorm(0.5, scale=2.6475),
    }
    for name, service in services.items():
        queue = Queue(STREAMS, [Exponential(mean=1), service])
        yield from _at_load_09(f"two streams at load 0.9, {name} service", queue)
    three = Queue([*STREAMS, Poisson(rate=0.1)], [Exponential(mean=m) for m in (1, 2, 1)])
    taken = seconds(lambda: solve(three).joint_number, repeats=1)
    yield Figure("three streams at load 0.8: joint distribution", taken, "s")
    yield Figure("refusing a joint table of ten classes", 1e3 * seconds(_refuse), "ms", at_most=100)


def _at_load_09(name: str, queue: Queue) -> Iterator[Figure]:
    means = seconds(lambda: [one.mean_wait for one in solve(queue).classes])
    yield Figure(f"{name}: means", 1e3 * means, "ms", at_most=50)
    percentile = seconds(lambda: solve(queue).classes[1].sojourn.ppf(0.99))
    yield Figure(f"{name}: a percentile", 1e3 * percentile, "ms")
    joint = seconds(lambda: solve(queue).joint_number)
    yield Figure(f"{name}: joint distribution", joint, "s", at_most=3)
    yield Figure(f"{name}: missing mass", solve(queue).joint_number.missing_mass, "", at_most=1e-8)


def _refuse() -> None:
    queue = Queue([Poisson(rate=0.09)] * 10, Exponential(mean=1))
    with suppress(TooLargeError):
        table = solve(queue, "takine").joint_number
        raise AssertionError(f"{table} should have been refused")
