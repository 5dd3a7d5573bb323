import os
import signal

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell's background job ignores SIGINT, and so would the programs that the tests stop with it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def broker(tmp_path):
    from tests.brokers import Mosquitto  # it imports numpy, which must see the setting above

    with Mosquitto(tmp_path) as mosquitto:
        yield mosquitto


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _no_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _no_skips_in_ci((yield))


def _no_skips_in_ci(report):
    expected_failure = hasattr(report, "wasxfail")  # which pytest also reports as skipped
    if report.skipped and not expected_failure and os.environ.get("RECURSIVE_LSQ_NO_SKIP"):
        report.outcome = "failed"
        report.longrepr = f"skipping is not allowed here: {report.longrepr}"
    return report
