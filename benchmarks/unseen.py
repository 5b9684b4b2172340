"""The same method on further plants, which were kept out of the development. The XL330 is no longer held
out: its first result, 2.82 / 3.50 of the rival's error, led to the tuner's bias against slow loops.
"""

from benchmarks import outside

configure = outside.configure


def run(quick: bool = False, cases: tuple[str, ...] = (), **options) -> str:
    return outside.run(quick, cases or ["unseen"], **options)
