import re
import shlex

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from recursive_lsq.cli.help import EXAMPLES
from recursive_lsq.cli.main import build_app

COMMANDS = get_command(build_app()).commands


def options(name):
    return {flag for parameter in COMMANDS[name].params for flag in parameter.opts}


@pytest.mark.parametrize("name", COMMANDS)
def test_help_names_no_python_type_and_its_examples_parse(name):
    text = CliRunner().invoke(build_app(), [name, "--help"], prog_name="recursive-lsq").output
    assert not re.search(r"<\w.*>|list\[|\bbool\b", text)
    assert all(flag in text for flag in options(name) if flag.startswith("-"))
    examples = re.findall(rf"(?m)^  recursive-lsq {name}(.*)", text.partition("Examples:")[2])
    assert len(examples) == len(EXAMPLES[name]) > 0
    for words in examples:
        COMMANDS[name].make_context(name, shlex.split(words))  # parses, and runs nothing


def test_live_takes_all_that_feed_takes():
    assert options("feed") <= options("live")
