"""Subscriptions whose types come from the ROS graph, and the publisher of commands."""

from __future__ import annotations

import array
import importlib
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.duration import Duration
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.type_support import check_is_valid_msg_type

from lpc_ros.control.transitions import Array
from lpc_ros.data.signals import Signal, SignalError, write_signals
from lpc_ros.nodes.common.path_decoder import PATH_TYPE, path_decoder
from lpc_ros.nodes.logic.parameters import PATH
from lpc_ros.nodes.logic.sensing.timing import ArrivalClock

POLL = 0.05  # s between looks at the graph
QUEUE = 400  # messages; a deep queue adds no delay, as every wake-up empties it
UNLIMITED = 2.0**40  # stands for an infinite limit: exact in any float, too large for most integers
BEST_EFFORT = QoSProfile(depth=QUEUE, reliability=ReliabilityPolicy.BEST_EFFORT)  # matches any publisher
TRAJECTORY_TYPE = "trajectory_msgs/msg/JointTrajectory"


def message_class(name: str) -> Any:
    """The class of a type such as std_msgs/msg/Float64 or std_msgs/Float64."""
    package, *_, short = name.split("/") if "/" in name else ("", "")
    try:
        found = getattr(importlib.import_module(f"{package}.msg"), short)
        check_is_valid_msg_type(found)
    except (ImportError, AttributeError, TypeError):
        raise ValueError(f"the message type {name!r} is not installed; expected PACKAGE/msg/NAME") from None
    return found


def resolve(node: Node, topic: str) -> str:
    """The full name of a topic, after remapping."""
    try:
        return node.resolve_topic_name(topic)
    except Exception:  # the class differs between distributions
        raise ValueError(f"{topic!r} is not a valid topic name") from None


def waiting(subscription: Any, raw: bool = False) -> Iterator[tuple[Any, dict[str, int]]]:
    """The queued messages, with their times. The executor would give only the oldest in each pass."""
    for _ in range(QUEUE):  # bounded, as a publisher may be faster than this loop
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, raw)
        if taken is None:
            return
        yield taken


def now(node: Node) -> float:
    """Seconds on the node's clock. A waiting /clock is read first: it dates the messages sent after it."""
    subscription: Any
    for subscription in node.subscriptions:
        for message, _ in waiting(subscription) if subscription.topic == "/clock" else ():
            subscription.callback(message)
    return node.get_clock().now().nanoseconds * 1e-9


class Unserved(MutuallyExclusiveCallbackGroup):
    """Subscriptions that the executor leaves alone."""

    def can_execute(self, entity: Any) -> bool:
        return False


class Input:
    """One topic that signals are read from.

    The subscription is best-effort, so a lost message never delays the next. `lossless` is for messages that
    may be sent only once. It adds a reliable subscription, and a latched one if a publisher is latched. A
    message from these backups is used only if the best-effort subscription missed it and has nothing newer.
    """

    def __init__(self, node: Node, topic: str, signals: Sequence[Signal], lossless: bool) -> None:
        self.topic, self.lossless, self._node, self._signals = topic, lossless, node, signals
        self._name = resolve(node, topic)
        self.problem = f"nobody publishes {self._name}"
        self.misfit = False  # whether the problem is a publisher of the wrong type
        self._type = ""
        self.subscription: Any = None
        self._backups: dict[DurabilityPolicy, Any] = {}
        self._sent = 0  # ns on its publisher's clock at which the last message was sent
        self._arrivals, self._emptied = ArrivalClock(), time.time()
        self._decode_path = path_decoder() if lossless and any(s.steps == PATH for s in signals) else None

    def discover(self, callback: Callable[[str, Any], None] | None = None) -> None:
        """Subscribe if a fitting publisher has appeared; otherwise say why not in `problem`.

        Without a `callback`, and always if lossless, messages stay in the queue for `waiting`.
        """
        publishers = self._node.get_publishers_info_by_topic(self._name)
        self.problem, self.misfit = f"nobody publishes {self._name}", bool(publishers)
        for type_name in sorted({publisher.topic_type for publisher in publishers}):
            if type_name != self._type:
                try:
                    found = self._fitting_class(type_name)
                except ValueError as error:
                    self.problem = f"{self._name} has the wrong type, {type_name}: {error}"
                    continue
                self.close()
                self._type = type_name
                self.subscription = self._subscribe(found, BEST_EFFORT, None if self.lossless else callback)
            if self.lossless:
                self._back_up([p.qos_profile for p in publishers if p.topic_type == type_name])
            self.problem, self.misfit = "", False
            return

    def waiting(self) -> Iterator[tuple[Any, float]]:
        """The messages in the queue, each with the system time at which it arrived."""
        emptied, self._emptied = self._emptied, time.time()
        decode = self._decode_path if self._type == PATH_TYPE else None
        # The backups are read first: a message that both subscriptions got is then always in `prompt`.
        late = [taken for backup in self._backups.values() for taken in waiting(backup, bool(decode))]
        prompt = list(waiting(self.subscription, bool(decode))) if self.subscription else []
        for i, (message, info) in enumerate(prompt + late):
            sent = info["source_timestamp"]
            repeated = 0 < sent == self._sent if i < len(prompt) else sent <= self._sent
            if not (self.lossless and repeated):
                self._sent = sent
                reported = 1e-9 * info["received_timestamp"]
                arrival = self._arrivals.arrival(1e-9 * sent, reported, (emptied, self._emptied, time.time()))
                yield decode(message) if decode else message, arrival

    def close(self) -> None:
        for subscription in filter(None, [self.subscription, *self._backups.values()]):
            self._node.destroy_subscription(subscription)
        self.subscription, self._backups, self._type = None, {}, ""

    def _fitting_class(self, type_name: str) -> Any:
        found = message_class(type_name)
        if not (self.lossless and type_name == TRAJECTORY_TYPE):
            for signal in self._signals:
                signal.read(found())
        return found

    def _subscribe(self, kind: Any, qos: QoSProfile, callback: Callable[[str, Any], None] | None) -> Any:
        group = None if callback else Unserved()
        return self._node.create_subscription(
            kind,
            self.topic,
            lambda taken: callback and callback(self.topic, taken),
            qos,
            callback_group=group,
        )

    def _back_up(self, offers: list[QoSProfile]) -> None:
        offered = {offer.durability for offer in offers if offer.reliability == ReliabilityPolicy.RELIABLE}
        if not offered:
            return
        # Always subscribe as volatile: a publisher that joins later may send before the graph shows it.
        wanted = {DurabilityPolicy.VOLATILE} | (offered & {DurabilityPolicy.TRANSIENT_LOCAL})
        for durability in wanted - self._backups.keys():
            qos = QoSProfile(depth=QUEUE, durability=durability)
            self._backups[durability] = self._subscribe(self.subscription.msg_type, qos, None)


def inputs(node: Node, signals: Sequence[Signal], lossless: Sequence[Signal] = ()) -> list[Input]:
    """One `Input` for each topic, those of `signals` last. A topic that both lists name is not lossless."""
    plain = dict.fromkeys(signal.topic for signal in signals)
    others = dict.fromkeys(signal.topic for signal in lossless if signal.topic not in plain)
    return [
        Input(node, topic, [s for s in (*signals, *lossless) if s.topic == topic], topic in others)
        for topic in others | plain
    ]


def wait_for_any(node: Node, sources: Sequence[Input], seconds: float) -> bool:
    """Block until a message waits in one of `sources`, for at most `seconds`, and say whether one does."""
    handles = [source.subscription.handle for source in sources if source.subscription]
    context: Any = node.context.handle
    wait_set = rclpy_implementation.WaitSet(len(handles), 0, 0, 0, 0, 0, context)
    wait_set.clear_entities()
    for handle in handles:
        wait_set.add_subscription(handle)
    wait_set.wait(round(1e9 * seconds))
    return bool(wait_set.get_ready_entities("subscription"))


class Output:
    """Publishes commands of `size` values. Making one proves that they fit the signals and the type."""

    def __init__(self, node: Node, signals: Sequence[Signal], type_name: str, size: int) -> None:
        self._node, self._class, self.size = node, message_class(type_name), size
        trajectory = self._class.__name__ == "JointTrajectory"
        self._point = message_class(f"{TRAJECTORY_TYPE}Point") if trajectory else None
        self.signals = [Signal(resolve(node, signal.topic), signal.steps) for signal in signals]
        topics = list(dict.fromkeys(signal.topic for signal in self.signals))
        if len(set(self.signals)) != len(signals) or (len(topics) > 1 and len(signals) != size):
            raise SignalError(f"command must name each of the {size} inputs once")
        self._parts = [
            (
                [signal for signal in self.signals if signal.topic == topic],
                [i for i in range(size) if len(topics) == 1 or self.signals[i].topic == topic],
            )
            for topic in topics
        ]
        first, *_ = self._messages([0.0] * size, 0.0)
        # The commonest command, which fills a Float64MultiArray, is written without the general machinery.
        plain = self._class.__name__ == "Float64MultiArray" and self.signals[0].steps == (("data", None),)
        self._array = first if plain and len(signals) == 1 else None
        self._topics = list(dict.fromkeys(signal.topic for signal in signals))  # as they were spelt
        self._listeners: dict[str, Any] = {}
        # Depth 1: a command that is waiting to be resent gives way to the next.
        self._publishers = [node.create_publisher(self._class, topic, 1) for topic in topics]

    @property
    def heard(self) -> bool:
        return all(map(self._has_subscriber, self._publishers))

    def listen(self) -> None:
        """Subscribe to the command topics too, to see what others publish there."""
        latest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        self._listeners = {
            topic: self._node.create_subscription(
                self._class, topic, lambda _: None, latest, callback_group=Unserved()
            )
            for topic in self._topics
        }

    def seen(self) -> list[tuple[str, Any]]:
        """The newest message on each command topic that has had one since the last call."""
        return [(topic, message) for topic, queue in self._listeners.items() for message, _ in waiting(queue)]

    def problem(self) -> str:
        """Why the commands reach nobody, or ''."""
        for (signals, _), publisher in zip(self._parts, self._publishers, strict=True):
            if not self._has_subscriber(publisher):
                topic = signals[0].topic
                subscribers = self._node.get_subscriptions_info_by_topic(topic)
                wanted = {info.topic_type for info in subscribers if info.node_name != self._node.get_name()}
                hint = f" as {self._class.__name__}; is command_type {' or '.join(wanted)}?" if wanted else ""
                return f"nobody subscribes to {topic}{hint}"
        return ""

    def carries(self, command: Array) -> bool:
        """Whether a subscriber would read these values. Infinity asks for a floating-point field."""
        wanted = np.clip(command, -UNLIMITED, UNLIMITED)
        try:
            sent = map(serialize_message, self._messages(wanted.tolist(), 0.0))
            received = [deserialize_message(raw, self._class) for raw in sent]
        except (AssertionError, OverflowError, SystemError):  # each distribution refuses in its own way
            return False
        return all(
            np.allclose([value for s in signals for value in s.read(message) or ()], wanted[indices], 1e-6, 0)
            for message, (signals, indices) in zip(received, self._parts, strict=True)
        )

    def send(self, command: Sequence[float], stamp: float) -> None:
        if self._array is not None:
            self._array.data = array.array("d", command)
            self._publishers[0].publish(self._array)
            return
        for publisher, message in zip(self._publishers, self._messages(command, stamp), strict=True):
            publisher.publish(message)

    def close(self) -> None:
        """Wait for the last command to be delivered, but not for a subscriber that has died."""
        for publisher in self._publishers:
            publisher.wait_for_all_acked(Duration(seconds=0.5))
            self._node.destroy_publisher(publisher)
        for listener in self._listeners.values():
            self._node.destroy_subscription(listener)

    def _has_subscriber(self, publisher: Any) -> bool:
        """Whether anybody but this node subscribes."""
        own = sum(entry.topic_name == publisher.topic_name for entry in self._node.subscriptions)
        return bool(publisher.get_subscription_count() > own)

    def _messages(self, command: Sequence[float], stamp: float) -> list[Any]:
        messages = [self._class() for _ in self._parts]
        for message, (signals, indices) in zip(messages, self._parts, strict=True):
            if self._point is not None:
                message.points = [self._point()]  # a zero stamp starts it now; any other would be past
            elif hasattr(message, "header"):
                message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(1e9 * stamp), 10**9)
            write_signals(message, signals, [command[i] for i in indices])
        return messages
