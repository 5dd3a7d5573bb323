"""The examples in the docs run, and print what the docs show."""

import doctest
import re
import tomllib

import msgspec
import pytest

from recursive_lsq import estimation
from recursive_lsq.streams.linear.config import LinearConfig
from recursive_lsq.streams.linear.stream import LinearStream
from recursive_lsq.streams.messages.linear import LinearMessage
from tests.support import ROOT


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page(name), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("name", ["estimation.md", "from-filterpy.md"])
def test_python_examples(name):
    source = "\n".join(blocks(name, "python"))
    examples = doctest.DocTestParser().get_doctest(source, {}, name, name, 0)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    assert (result.failed, result.attempted) == (0, page(name).count(">>> "))


def test_the_reference_has_every_public_name():
    members = [name for kind in (estimation.Estimator, estimation.Update) for name in dir(kind)]
    words = set(re.findall(r"\w+", page("estimation-reference.md")))
    assert [name for name in estimation.__all__ + members if name[0] != "_" and name not in words] == []


def test_linear_stream_examples():
    (message,), (settings,) = blocks("linear-streams.md", "json"), blocks("linear-streams.md", "toml")
    stream = LinearStream("demo", LinearConfig())
    solution = stream.step(msgspec.json.decode(message, type=LinearMessage), 1, residuals=False)[0]
    assert solution.x == pytest.approx([0.1, 1])
    stream = LinearStream("demo", msgspec.convert(tomllib.loads(settings)["linear"], LinearConfig))
    assert sum(stream.step(LinearMessage(A=[[1, 0]], y=[0.7]), 1, residuals=False)[0].x) == pytest.approx(1)
    for key in LinearConfig.__struct_fields__:
        assert f"`{key}`" in page("linear-streams.md")
