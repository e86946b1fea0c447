"""Makes the baselines that `jaxmmo compare` ships with, and docs/leaderboard.md from them.

python benchmarks/baselines.py [--suite MMF ...] [--algorithm Atlas ...] [--seeds 30]

It runs only the seeds that are missing or stale. `--seeds 0` only writes the page.
"""

import argparse
import sys
import time
from pathlib import Path

from jaxmmo.experiments import baselines
from jaxmmo.experiments.baselines import behaviour, suites

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--suite", nargs="+", default=suites.DESCRIPTIONS, choices=suites.DESCRIPTIONS
    )
    parser.add_argument(
        "--algorithm", nargs="+", default=baselines.names(), choices=baselines.names()
    )
    parser.add_argument("--seeds", type=int, default=30)
    options = parser.parse_args()
    for name in options.algorithm if options.seeds else ():
        behaviour.update(name)
        for suite in options.suite:
            began = time.monotonic()
            baselines.record_scores(suite, name, options.seeds)
            print(f"{name} on {suite}: {time.monotonic() - began:.0f} s", file=sys.stderr)
    from jaxmmo.experiments.baselines import leaderboard

    page = Path(__file__).parents[1] / "docs" / "leaderboard.md"
    page.write_text(leaderboard.markdown(), encoding="utf-8")
