"""The JSON Schema of every message. `python -m recursive_lsq.service.schema` prints it."""

import json
from typing import Any

import msgspec

from recursive_lsq.service.mqtt.status import ServiceStatus
from recursive_lsq.streams.messages.inputs import WireMessage
from recursive_lsq.streams.messages.outputs import Output


def message_schema() -> dict[str, Any]:
    (incoming, outgoing), definitions = msgspec.json.schema_components([WireMessage, Output | ServiceStatus])
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "recursive-lsq messages, version 1",
        "anyOf": [{"$ref": "#/$defs/Input"}, {"$ref": "#/$defs/Output"}],
        "$defs": {"Input": incoming, "Output": outgoing, **dict(sorted(definitions.items()))},
    }


if __name__ == "__main__":
    print(json.dumps(message_schema(), indent=1))
