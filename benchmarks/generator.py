"""Events a second of the built-in generators, on one core and with nothing cached."""

import argparse
import tempfile
import time
from pathlib import Path

from eftlearn import synthetic, zw


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=float, default=3e6, help="the slower generators make a tenth as many")
    parser.add_argument("--repeats", type=int, default=3, help="the median time is reported")
    options = parser.parse_args()
    many, few = int(options.events), int(options.events / 10)
    print("| Generator | Events | Seconds | Events a second |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        cases = [
            ("ZW, with the exact ratio", many, zw.generate),
            ("ZW, 20% negative weights", few, lambda n: zw.generate_signed(n, 0.2)),
            ("ZW, written as LHE", few, lambda n: zw.write_lhe(Path(folder, "zw.lhe"), n)),
            ("Synthetic, 16 coefficients", few, lambda n: synthetic.generate(n, 16)),
        ]
        for label, n, run in cases:
            times = []
            for _ in range(options.repeats):
                start = time.perf_counter()
                run(n)
                times.append(time.perf_counter() - start)
            seconds = sorted(times)[len(times) // 2]
            print(f"| {label} | {n:,} | {seconds:.2f} | {n / seconds:,.0f} |", flush=True)


if __name__ == "__main__":
    main()
