"""The published schema and the example settings say what the code does."""

import json
import re
import tomllib

import jsonschema
import msgspec
import pytest

from recursive_lsq.config import Config, load_config
from recursive_lsq.formats.channel import Channel
from recursive_lsq.service.schema import message_schema
from recursive_lsq.streams.messages.codec import encode_output
from recursive_lsq.streams.service_config import ServiceConfig
from tests.service.scenes import FIRST, gnss, linear
from tests.support import ROOT

SCHEMA = json.loads((ROOT / "docs" / "messages.schema.json").read_text())
VALIDATOR = jsonschema.Draft202012Validator(SCHEMA)


def outline(schema):
    return {
        name: (list(each.get("properties", ())), each.get("required"))
        for name, each in schema["$defs"].items()
    }


def test_the_published_schema_is_current():
    remedy = "run: python -m recursive_lsq.service.schema > docs/messages.schema.json"
    schema = json.loads(json.dumps(message_schema()))
    assert outline(schema) == outline(SCHEMA), remedy
    if tuple(map(int, msgspec.__version__.split(".")[:2])) >= (0, 23):  # earlier ones word it otherwise
        assert schema == SCHEMA, remedy


@pytest.mark.parametrize("payloads", [linear(3), gnss(4, satellites=7)], ids=["linear", "gnss"])
def test_real_messages_fit_the_schema(payloads):
    channel = Channel("s", residuals=True)
    outputs = [
        encode_output(output) for payload in [*payloads, b"junk"] for output in channel.message(payload)
    ]
    for payload in payloads + outputs:
        VALIDATOR.validate(json.loads(payload))
    assert not VALIDATOR.is_valid(FIRST | {"y": "ten"})


def test_the_examples_in_the_manual_fit_the_schema():
    examples = re.findall(r"```json\n(.*?)```", (ROOT / "docs" / "messages.md").read_text(), re.DOTALL)
    assert len(examples) >= 5
    for example in examples:
        VALIDATOR.validate(json.loads(example))


def test_the_example_settings_show_every_key_with_its_default():
    path = ROOT / "configs" / "service.toml"
    assert load_config(path).for_stream("base-1").gnss.profile == "static"
    tables = tomllib.loads(re.sub(r"^# (\w+ = )", r"\1", path.read_text(), flags=re.MULTILINE))
    assert set(tables["service"]) == set(ServiceConfig.__struct_fields__)
    shown, default = Config(tables).service, ServiceConfig()
    assert all(getattr(default, key) in (None, getattr(shown, key)) for key in tables["service"])
    assert Config(tables).for_stream("a") == Config().for_stream("a")
