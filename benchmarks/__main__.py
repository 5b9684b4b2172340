"""Run benchmarks, and print each one's method and results or write them into docs/benchmarks.md."""

import argparse
import ast
import importlib
import sys
import time
from pathlib import Path

FOLDER = Path(__file__).parent
PAGE = FOLDER.parent / "docs" / "benchmarks.md"


def available() -> list[str]:
    """The modules that define `run`, found without importing them: each needs different packages."""
    return [
        path.stem
        for path in sorted(FOLDER.glob("*.py"))
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.FunctionDef) and node.name == "run"
    ]


def splice(page: str, name: str, result: str) -> str:
    """`page` with `result` in place of whatever stands between the two markers of `name`."""
    opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
    before, _, rest = page.partition(opening)
    _, closed, after = rest.partition(closing)
    if not closed:
        raise ValueError(f"the page has no place for {name}; add {opening} and, below it, {closing}")
    return f"{before}{opening}\n{result.strip()}\n{closing}{after}"


def main(argv: list[str] | None = None) -> int:
    names = available()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}; default: all")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="few seeds and short runs, too few for the docs")
    mode.add_argument("--write", action="store_true", help="put each result into docs/benchmarks.md")
    args = parser.parse_args(argv)
    if unknown := sorted(set(args.names) - set(names)):
        parser.error(f"no benchmark is called {', '.join(unknown)}; choose from {', '.join(names)}")

    for name in args.names or names:
        started = time.monotonic()
        try:
            module = importlib.import_module(f"benchmarks.{name}")
            result = f"{module.__doc__}\n{module.run(quick=args.quick)}"
        except ModuleNotFoundError as error:
            parser.error(f"{name} needs {error.name}; run it through `make benchmarks`")
        print(result, end="\n\n", flush=True)
        print(f"{name} took {time.monotonic() - started:.0f} s", file=sys.stderr)
        if args.write:
            try:
                PAGE.write_text(splice(PAGE.read_text(encoding="utf-8"), name, result), encoding="utf-8")
            except ValueError as error:
                parser.error(str(error))
    return 0


if __name__ == "__main__":
    sys.exit(main())
