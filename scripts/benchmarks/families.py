"""300 seeded models of each of three families, checked against a brute-force search of V."""

import collections

import numpy as np

from tests.families import FAMILIES, faults

COUNT = 300


def main() -> None:
    print(
        f"## {COUNT} random models of each family\n\n| family | outcomes | wrong |\n|---|---|---|"
    )
    for name, family in FAMILIES.items():
        found, wrong = faults(family, family.couplings(np.random.default_rng(0), COUNT))
        counts = collections.Counter(found.cause.tolist()).most_common()
        outcomes = ", ".join(f"{count} {cause or 'answers'}" for cause, count in counts)
        listed = {n: own for n, own in enumerate(wrong) if own}
        print(f"| {name} | {outcomes} | {len(listed)} {listed or ''} |", flush=True)
    print()


if __name__ == "__main__":
    main()
