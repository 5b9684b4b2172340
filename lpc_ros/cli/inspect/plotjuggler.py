"""The topics behind the columns that PlotJuggler exports, such as `/joint_states/elbow/position`."""

from __future__ import annotations

import re
from dataclasses import replace

from lpc_ros.data.contents import Source
from lpc_ros.data.signals import Signal

_INDEX = r"(?:\[|\.)(?P<key>\d+)\]?"  # older versions write data.0
_AXIS = r"(?:linear|angular)/[xyz]"
_COLUMNS = {
    "JointTrajectoryControllerState": (
        r"(?P<topic>/.+)/(?P<field>(?:feedback|actual|reference|desired|output)/"
        rf"(?:positions|velocities|effort)){_INDEX}"
    ),
    "Odometry": rf"(?P<topic>/.+)/(?P<field>twist/twist/{_AXIS})",
    "TwistStamped": rf"(?P<topic>/.+)/(?P<field>twist/{_AXIS})",
    "Twist": rf"(?P<topic>/.+)/(?P<field>{_AXIS})",
    "JointState": r"(?P<topic>/.+)/(?P<key>[^/\[\]]+)/(?P<field>position|velocity|effort)",
    "Float64MultiArray": rf"(?P<topic>/.+)/(?P<field>data){_INDEX}",
    "Float64": r"(?P<topic>/.+)/(?P<field>data)",
}


def as_topics(columns: list[Source]) -> tuple[list[Source], dict[str, str]]:
    """The listing that a bag would have, and the column for each of its signals and whole arrays."""
    topics: dict[str, Source] = {}
    column_of: dict[str, str] = {}
    for column in columns:
        matches = ((kind, re.fullmatch(pattern, column.name)) for kind, pattern in _COLUMNS.items())
        for kind, match in [(kind, match) for kind, match in matches if match][:1]:
            name, steps = match["topic"], tuple((step, None) for step in match["field"].split("/"))
            array = Signal(name, steps)
            key = match.groupdict().get("key")  # a controller's indices stand in for its joints' names
            signal = str(array.at(int(key) if key and kind == "Float64MultiArray" else key))
            column_of |= {str(array): f"{name}/{match['field']}", signal: column.name}
            topic = topics.get(name) or Source(name, kind, column.count, column.rate, ())
            varying = (*topic.varying, signal) if column.varying else topic.varying
            topics[name] = replace(topic, signals=(*topic.signals, signal), varying=varying)
    return list(topics.values()), column_of
