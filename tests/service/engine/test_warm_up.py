"""No stream with corrections waits for the compiler once the service is ready."""

import json
import subprocess
import sys

import pytest

from recursive_lsq.formats.channel import Channel
from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.service.engine import rehearsal
from recursive_lsq.streams.messages.codec import encode_message
from recursive_lsq.streams.messages.outputs import Solution
from tests.support import ROOT, case_files, data

EPOCHS = {"ppp-esbjerg": 10, "ppp-fujisawa": 30, "ppp-ssr-aira": 10, "ppp-has-tokyo": 100, "rtk-fujisawa": 20}
SCRIPT = """
import gc, json, pathlib, sys
from numba.core.dispatcher import Dispatcher
from recursive_lsq.formats.channel import Channel
from recursive_lsq.service.engine.warm_up import rehearse

def loaded():
    kernels = [each for each in gc.get_objects() if isinstance(each, Dispatcher)]
    return {(kernel.__name__, str(signature)) for kernel in kernels for signature in kernel.signatures}

rehearse()
before, fixes = loaded(), {}
assert before
for path in pathlib.Path(sys.argv[1]).iterdir():
    channel, lines = Channel(path.name, residuals=True), path.read_bytes().splitlines()
    for number, line in enumerate(lines):
        if number == len(lines) - 5:
            channel = Channel.from_bytes(channel.to_bytes())
        for output in channel.message(line):
            fixes[path.name] = getattr(output, "fix", None) or fixes.get(path.name)
print(json.dumps({"new": sorted(loaded() - before), "fixes": fixes}))
"""


def first_messages(case, epochs):
    meta = json.loads(data(case, "case.json").read_text())
    products = [data(case, name) for name in meta.get("products", [])] or [
        data("ppp-fujisawa", "antennas.atx.gz")
    ]
    base = [data(case, name) for name in meta.get("base", [])]
    for message in open_inputs([*case_files(case), *products], base=base):
        yield encode_message(message)
        epochs -= isinstance(message, Epoch)
        if not epochs:
            return


def test_no_kernel_is_left_to_compile_for_products_streams_and_bases(tmp_path):
    for case, epochs in EPOCHS.items():
        (tmp_path / case).write_bytes(b"\n".join(first_messages(case, epochs)))
    done = subprocess.run([sys.executable, "-c", SCRIPT, tmp_path], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found["new"] == []
    assert found["fixes"].keys() == EPOCHS.keys()
    assert not {"single", None} & set(found["fixes"].values()), found["fixes"]


@pytest.mark.parametrize(
    ("messages", "fixes"),
    [
        (rehearsal.gnss_messages, {"single"}),
        (rehearsal.base_messages, {"differential", "float", "fixed"}),
        (rehearsal.precise_messages, {"precise"}),
    ],
)
def test_the_made_up_messages_reach_the_filter(messages, fixes):
    channel = Channel("rehearsal")
    outputs = [output for message in messages() for output in channel.message(encode_message(message))]
    assert [output for output in outputs if isinstance(output, Solution)][-1].fix in fixes
