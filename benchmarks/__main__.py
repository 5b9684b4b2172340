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
    words, names = list(sys.argv[1:] if argv is None else argv), available()
    chosen = [words.pop(0)] if words and not words[0].startswith("-") else []
    parser = argparse.ArgumentParser(
        prog=f"python -m benchmarks {chosen[0] if chosen else '[NAME]'}",
        description=__doc__,
        epilog=f"NAME is one of {', '.join(names)}; default: all. Some take further arguments after it.",
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="few seeds and short runs, too few for the docs")
    mode.add_argument("--write", action="store_true", help="put each result into docs/benchmarks.md")
    if chosen and chosen[0] not in names:
        parser.error(f"no benchmark is called {chosen[0]}; choose from {', '.join(names)}")
    if not chosen:
        parser.parse_args(words)

    for name in chosen or names:
        started = time.monotonic()
        try:
            module = importlib.import_module(f"benchmarks.{name}")
            if chosen and hasattr(module, "configure"):
                module.configure(parser)
            options = vars(parser.parse_args(words))
            write = options.pop("write")
            result = f"{module.__doc__}\n{module.run(**options)}"
        except ModuleNotFoundError as error:
            parser.error(f"{name} needs {error.name}; run it through `make benchmarks`")
        print(result, end="\n\n", flush=True)
        print(f"{name} took {time.monotonic() - started:.0f} s", file=sys.stderr)
        if write:
            try:
                PAGE.write_text(splice(PAGE.read_text(encoding="utf-8"), name, result), encoding="utf-8")
            except ValueError as error:
                parser.error(str(error))
    return 0


if __name__ == "__main__":
    sys.exit(main())
