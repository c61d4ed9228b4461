"""Derive the stored reference values again, and fail if one differs. No file is written."""

import argparse
import os
import sys
import time

if __name__ == "__main__":
    # The matrices are small, and on a busy machine threads that wait for each other are several times slower.
    # NumPy reads this when it is first imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from .compare import DERIVATIONS, TOLERANCE, compare, stored_entries


def report(name, comparisons, seconds):
    """Prints an entry's largest difference, and then each value that disagrees."""
    largest = max(comparisons, key=lambda comparison: comparison.difference)
    disagreeing = [comparison for comparison in comparisons if not comparison.agrees]
    verdict = "DIFFERS" if disagreeing else "ok"
    print(f"  {verdict:8}{name:46}{largest.difference:8.1e} of {largest.allowed:.1e}{seconds:6.1f} s")
    for comparison in disagreeing:
        place = "/".join(map(str, comparison.path)) or name
        print(f"{'':12}{place}: stored {comparison.stored}, derived {comparison.derived}")


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.derive", description=__doc__)
    files = ", ".join(DERIVATIONS)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"a file ({files}) or an entry; default all")
    names = parser.parse_args(arguments).names or list(DERIVATIONS)
    stored = {file: stored_entries(file) for file in DERIVATIONS}
    known = [*stored, *(name for entries in stored.values() for name in entries)]
    for name in names:
        if name not in known:
            parser.error(f"{name!r} is not one of {', '.join(map(repr, known))}")

    print(f"Each entry's largest difference, of what is allowed: the stored rounding plus {TOLERANCE:g}.")
    everything = []
    for file, entries in stored.items():
        chosen = [name for name in entries if file in names or name in names]
        if chosen:
            print(f"{file}.json")
        for name in chosen:
            began = time.perf_counter()
            derived = DERIVATIONS[file][name](entries[name])
            comparisons = compare(file, entries[name], derived)
            report(name, comparisons, seconds=time.perf_counter() - began)
            sys.stdout.flush()
            everything += comparisons
    disagreements = sum(not comparison.agrees for comparison in everything)
    print(f"{disagreements} of {len(everything)} values differ.")
    return 1 if disagreements else 0


if __name__ == "__main__":
    sys.exit(main())
