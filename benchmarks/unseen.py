"""The same method on further plants, on which nothing in lpc_ros was tuned."""

from benchmarks import outside

configure = outside.configure


def run(quick: bool = False, cases: tuple[str, ...] = (), **options) -> str:
    return outside.run(quick, cases or ["unseen"], **options)
