"""Bags: what they contain, and the time series of chosen signals."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from lpc_ros.control.transitions import DataError
from lpc_ros.data.alignment.recorder import Recorder
from lpc_ros.data.alignment.series import Series
from lpc_ros.data.bags.messages import decoder
from lpc_ros.data.bags.storage import Channel, DamagedError, Wanted, magic, read_storage
from lpc_ros.data.bags.survey import Survey
from lpc_ros.data.contents import MAX_SAMPLES, Source, progress_bar, suggest
from lpc_ros.data.foreign import refuse_foreign
from lpc_ros.data.signals import list_signals

_STORAGE_NAME = re.compile(r"[^.].*\.(mcap|db3|bag)(\.zstd|\.active)?", re.IGNORECASE)


def is_bag(path: Path) -> bool:
    named = path.name == "metadata.yaml" or _STORAGE_NAME.fullmatch(path.name)
    return path.is_dir() or bool(named) or magic(path) is not None


class Bag:
    """A folder or a bare storage file. `warnings` gathers what was wrong with it but did not stop the read.

    `metadata.yaml` serves only as a check: it is often missing, or at odds with the files beside it.
    """

    def __init__(self, path: Path, progress: bool = False) -> None:
        self.path = path.parent if path.name == "metadata.yaml" else path
        self.warnings: list[str] = []
        self._progress = progress
        self._promised: dict[str, int] = {}  # messages per topic, according to metadata.yaml
        self._files = self._find_files() if self.path.is_dir() else [path]
        for file in self._files:
            refuse_foreign(file)

    def contents(self) -> list[Source]:
        """Every topic, with its count, its rate and the signals found in a sample of its messages."""
        topics: dict[str, Survey] = {}

        def every(channel: Channel) -> bool:
            topics.setdefault(channel.topic, Survey(channel))
            return True

        for channel, received, payload in self._messages(every):
            topics[channel.topic].add(channel, received, payload)
        counts = {name: len(survey.received) for name, survey in topics.items()}
        self._check_counts(counts)
        if not any(counts.values()):
            raise DataError("the bag is empty: it holds no messages")
        return [topics[name].summary() for name in sorted(topics)]

    def series(self, state: Sequence[str], command: Sequence[str]) -> tuple[list[Series], list[Series]]:
        """The chosen signals. No other topic is deserialised."""
        recorder = Recorder(state, command)
        spellings: dict[str, list[str]] = {}  # for each topic of the bag, what the signals call it

        def wanted(channel: Channel) -> bool:
            spellings[channel.topic] = [t for t in recorder.topics if self._means(t, channel.topic)]
            for spelling in spellings[channel.topic]:
                if len(rivals := [name for name in spellings if spelling in spellings[name]]) > 1:
                    raise DataError(f"the bag has {' and '.join(rivals)}; say which one {spelling} means.")
            return bool(spellings[channel.topic])

        counts: Counter[str] = Counter()
        corrupt: Counter[str] = Counter()
        examples: dict[str, Any] = {}
        for index, (channel, received, payload) in enumerate(self._messages(wanted), 1):
            counts[channel.topic] += 1
            if (message := decoder(channel)(payload)) is None:
                corrupt[channel.topic] += 1
                continue
            for spelling in spellings[channel.topic]:
                examples[spelling] = message
                recorder.add(spelling, message, received)
            if index == 100 or not index % 10_000:
                # The first messages show how wide the signals are, and metadata.yaml how many will follow.
                promised = sum(self._promised.get(topic, 0) for topic in counts)
                self._check_size(recorder.samples * max(promised / index, 1))

        self._check_counts(counts)
        self.warnings += [f"{n} messages on {name} do not fit their type." for name, n in corrupt.items()]
        for signal in recorder.missing():
            if signal.topic in examples:
                offered = map(str, list_signals(signal.topic, examples[signal.topic]))
                raise DataError(
                    f"the bag has no message that carries {signal}{suggest(str(signal), offered)}"
                )
            others = sorted(name for name in spellings if signal.topic not in spellings[name])
            lack = "topic" if len(others) == len(spellings) else "readable message on"
            raise DataError(f"the bag has no {lack} {signal.topic}{suggest(signal.topic, others)}")
        series = recorder.series()
        self.warnings += recorder.warnings
        return series

    def _means(self, spelling: str, topic: str) -> bool:
        """Whether a signal's topic is this one of the bag. A relative name may lie in a namespace."""
        if spelling.lstrip("/") == topic.lstrip("/"):
            return True
        return topic.endswith(f"/{spelling}") and f"/{spelling}" not in self._promised

    def _find_files(self) -> list[Path]:
        # Keyed by the unpacked name: `ros2 bag play` leaves that file beside the compressed one.
        names = sorted(path.name for path in self.path.iterdir())
        files = {name.removesuffix(".zstd"): name for name in names if _STORAGE_NAME.fullmatch(name)}
        if not files:
            raise DataError(f"{self.path} holds no .mcap, .db3 or .bag file{suggest('', names)}")
        listed = self._read_metadata()
        if listed & set(files):
            self.warnings += [
                f"{name} is in metadata.yaml but missing." for name in sorted(listed - set(files))
            ]
            self.warnings += [
                f"{name} is not in metadata.yaml: skipped." for name in sorted(set(files) - listed)
            ]
            files = {key: name for key, name in files.items() if key in listed}
        numbered = sorted(files.values(), key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))
        return [self.path / name for name in numbered]

    def _read_metadata(self) -> set[str]:
        """The files that metadata.yaml lists. Also notes the message counts that it promises."""
        try:
            metadata = yaml.safe_load((self.path / "metadata.yaml").read_bytes())[
                "rosbag2_bagfile_information"
            ]
            topics = metadata["topics_with_message_count"]
            self._promised = {str(t["topic_metadata"]["name"]): int(t["message_count"]) for t in topics}
            return {Path(name).name.removesuffix(".zstd") for name in metadata["relative_file_paths"]}
        except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError):
            return set()

    def _messages(self, wanted: Wanted) -> Iterator[tuple[Channel, float, bytes]]:
        sizes = [path.stat().st_size for path in self._files]
        with progress_bar(sum(sizes), "B", self._progress) as bar:
            for index, path in enumerate(self._files):
                count = 0
                try:
                    for count, (channel, received, payload, share) in enumerate(
                        read_storage(path, wanted), 1
                    ):
                        yield channel, received / 1e9, payload
                        if not count % 200:
                            bar.update(sum(sizes[:index]) + int(share * sizes[index]) - bar.n)
                except DamagedError as error:
                    saved = " The messages before the damage were read." if count else ""
                    self.warnings.append(f"{path.name} is damaged: {error}.{saved}")

    def _check_counts(self, counts: Mapping[str, int]) -> None:
        for topic, count in counts.items():
            if count < (promised := self._promised.get(topic, 0)):
                self.warnings.append(f"{topic} has {count} messages where metadata.yaml counts {promised}.")

    def _check_size(self, samples: float) -> None:
        if samples > MAX_SAMPLES:
            raise DataError(
                f"the chosen signals have more samples than the limit of {MAX_SAMPLES:,}; "
                "cut the bag with `ros2 bag convert`, or name only some of its storage files."
            )
