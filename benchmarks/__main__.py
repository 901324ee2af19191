"""Run the benchmarks: ``python run.py bench [TOPIC ...]``."""

import importlib
import os
import pkgutil
import sys
from pathlib import Path

from benchmarks.timing import Figure

NOT_TOPICS = ("__main__", "timing")


def verdict(figure: Figure) -> tuple[str, bool]:
    if figure.at_least is not None:
        return f"at least {figure.at_least:g}", figure.value >= figure.at_least
    if figure.at_most is not None:
        return f"at most {figure.at_most:g}", figure.value <= figure.at_most
    return "", True


def main(wanted: list[str]) -> int:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    topics = [module.name for module in modules if module.name not in NOT_TOPICS]
    if unknown := sorted(set(wanted) - set(topics)):
        sys.exit(f"No benchmark is called {unknown[0]}. Choose from: {', '.join(topics)}.")
    # Processor time counts idle library threads too, so everything runs on one.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", QLIB_PROGRESS="0")
    print("| Topic | Measure | Result | Goal |\n|---|---|---|---|")
    missed = 0
    for topic in wanted or topics:
        for figure in importlib.import_module(f"benchmarks.{topic}").figures():
            goal, met = verdict(figure)
            missed += not met
            result = f"{float(f'{figure.value:.3g}'):,.10g} {figure.unit}".strip()
            note = "" if met else " (missed)"
            print(f"| {topic} | {figure.what} | {result} | {goal}{note} |", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
