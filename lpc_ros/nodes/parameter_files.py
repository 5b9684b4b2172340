"""Parameter files as people write them, rewritten for rcl's strict parser. Needs no ROS.

rcl refuses `[1, 0.5]`, nested and empty lists and aliases, and reads a bare `y` as true.
"""

from __future__ import annotations

import codecs
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from lpc_ros.control.options import SettingError

KEY = "ros__parameters"
EVERY_NODE = "/**"

Sections = dict[str, dict[str, Any]]  # the parameters under each node name


def read_sections(path: Path | str) -> Sections:
    """The contents of a parameter file. A SettingError names the file, the line and the cause."""
    try:
        raw = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise SettingError(f"the parameter file {str(path)!r} cannot be read: {error.strerror}") from None
    # Bytes that are not UTF-8 do no harm in a comment.
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    text = re.sub(r"(?m)(?:^|(?<=[:,-]))[ \xa0]+", lambda gap: " " * len(gap[0]), text)  # from web pages
    sections: Sections = {}
    try:
        tree = yaml.compose(text, yaml.SafeLoader)
        for keys, node in _leaves(tree) if tree else ():
            if KEY not in keys[1:-1]:
                raise _refusal(node, f"{keys[-1] if keys else 'this'} is not under `NODE_NAME:` and `{KEY}:`")
            split = keys.index(KEY, 1)
            name = "/" + "/".join(key.strip("/") for key in keys[:split])
            sections.setdefault(name, {})[".".join(keys[split + 1 :])] = _value(node)
    except yaml.MarkedYAMLError as error:
        hint = "; in a [list], put each signal in quotes" if "flow sequence" in str(error.context) else ""
        hint = "; indent with spaces, not tabs" if r"'\t'" in str(error.problem) else hint
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise SettingError(f"{path}, line {line}: {error.problem}{hint}") from None
    except (yaml.YAMLError, RecursionError):
        raise SettingError(f"{path} is not a YAML parameter file; save it as UTF-8 text") from None
    if not sections:
        raise SettingError(f"{path} sets no parameters")
    return sections


def tidy_arguments(arguments: Sequence[str], folder: Path) -> list[str]:
    """The command line with each `--params-file` replaced by a copy in `folder` that rcl accepts.

    What a later file sets for every node wins, as a launch file expects. In rcl an earlier file can win,
    depending on the order of its sections.
    """
    tidied, settled = list(arguments), set[str]()
    for i in reversed(range(1, len(arguments))):
        if arguments[i - 1] == "--params-file":
            sections = read_sections(arguments[i])
            kept = {
                node: {name: value for name, value in values.items() if name not in settled}
                for node, values in sections.items()
            }
            settled |= set(sections.get(EVERY_NODE, ()))
            tidied[i] = str(write_sections(kept, folder / f"{i}.yaml"))
    return tidied


def write_sections(sections: Sections, path: Path) -> Path:
    """Write them as JSON, which is YAML with all text quoted and no aliases."""
    tree = {node: {KEY: values} for node, values in sections.items() if values}
    path.write_text(json.dumps(tree, ensure_ascii=False), encoding="utf-8")
    return path


def _leaves(node: yaml.Node, keys: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], yaml.Node]]:
    """Each value with the keys above it. A section that occurs twice counts twice, as in rcl."""
    if isinstance(node, yaml.MappingNode):
        yaml.SafeLoader("").flatten_mapping(node)
        for key, branch in node.value:
            yield from _leaves(branch, (*keys, str(key.value)))
    elif node.value or KEY in keys[:-1]:
        yield keys, node


def _value(node: yaml.Node) -> Any:
    """A scalar, or a flat list of one type. Empty text stands for "not set"."""
    if isinstance(node, yaml.ScalarNode):
        return _scalar(node)
    items = list(_items(node))
    values = [_scalar(item) for item in items]
    types = set(map(type, values))
    if types == {int, float}:
        return list(map(float, values))
    return (values if len(types) == 1 else [item.value for item in items]) or ""


def _items(node: yaml.Node) -> Iterator[yaml.ScalarNode]:
    if isinstance(node, yaml.MappingNode):
        raise _refusal(node, "a list cannot hold `key: value`; write a signal with no space after its colon")
    if isinstance(node, yaml.ScalarNode):
        yield node
    else:
        for item in node.value:
            yield from _items(item)


def _scalar(node: yaml.ScalarNode) -> Any:
    kind = node.tag.rpartition(":")[2]
    if "\ufffd" in node.value:
        raise _refusal(node, "this value is not UTF-8; save the file as UTF-8")
    with suppress(ValueError):
        if kind in ("bool", "int", "float"):
            return yaml.SafeLoader("").construct_object(node)
        if kind == "str" and node.style is None and "_" not in node.value:
            return float(node.value)  # PyYAML takes 1e-5 for text
    return "" if kind == "null" else node.value


def _refusal(node: yaml.Node, problem: str) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
