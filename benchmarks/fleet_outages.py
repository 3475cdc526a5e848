"""Jobs on two servers and three workers, while those, the database and the store are killed and frozen.

The database is also restored from a backup, and jobs are cancelled and submitted again.
It fails unless every job has its own frames, every webhook arrives, and no object is left over.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

from tests.fleet import chaos


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=4, help="of the ten kinds of fault")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        seen = chaos.run(Path(folder), options.seed, options.jobs, options.rounds, durable=True)
    faults = options.rounds * len(chaos.FAULTS)
    print(f"All {options.jobs} jobs are right, after {faults} faults in {time.monotonic() - began:.0f} s.")
    print("\n".join(f"{count:6}  {name}" for name, count in seen.items()))


if __name__ == "__main__":
    main()
