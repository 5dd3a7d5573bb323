"""The dashboard under a fleet's load, and the time a day's report takes to write and to open.

Run it with `python -m benchmarks.dashboard`; it needs Mosquitto and Chromium. Everything stays on loopback.
"""

import contextlib
import multiprocessing
import statistics
import tempfile
import time
from pathlib import Path

import psutil

from recursive_lsq.dashboard.report.writer import ReportWriter
from recursive_lsq.simulation import Outlier, Scenario, simulate
from recursive_lsq.streams.messages.codec import encode_output
from recursive_lsq.streams.messages.outputs import Residuals, Solution
from recursive_lsq.streams.stream import StreamSolver
from tests.brokers import Collector, Mosquitto
from tests.dashboard.browser import Tab, chromium
from tests.dashboard.running import Dashboard

STREAMS = 500
LOAD_S = 20
# The longest pause between frames, over so many seconds: how long a click might have to wait.
LONGEST_FRAME = """(seconds) => new Promise((resolve) => {
    const end = performance.now() + 1000 * seconds;
    let [last, longest] = [performance.now(), 0];
    const frame = () => {
        const now = performance.now();
        [last, longest] = [now, Math.max(longest, now - last)];
        now < end ? requestAnimationFrame(frame) : resolve(longest);
    };
    frame();
})"""


def outputs(scenario):
    stream = StreamSolver("drive", residuals=True)
    for message, _ in simulate(scenario):
        yield from stream.step(message)


def publish(url, epochs, fast_streams):
    """Play the same epochs on every stream: some at 10 Hz, the others at 1 Hz."""
    with Collector(url, "unused") as collector:
        start = time.monotonic()
        for tick, (state, residuals) in enumerate(epochs):
            time.sleep(max(0.0, start + tick / 10 - time.monotonic()))
            for number in range(STREAMS):
                if number < fast_streams or number % 10 == tick % 10:
                    collector.client.publish(f"lsq/s{number}/state", state)
                    sent = collector.client.publish(f"lsq/s{number}/residuals", residuals)
            sent.wait_for_publish()


def fleet(folder, epochs, fast_streams, browser=None):
    quiet = contextlib.redirect_stdout(None)  # the two print their logs as they end
    with quiet, Mosquitto(folder) as broker, Dashboard(broker.url) as dashboard:
        dashboard.wait_for_subscription()
        process = psutil.Process(dashboard.process.pid)
        publisher = multiprocessing.Process(target=publish, args=(broker.url, epochs, fast_streams))
        cpu_before, start = sum(process.cpu_times()[:2]), time.monotonic()
        publisher.start()
        pauses = [longest_frame(browser, dashboard.url + view) for view in ("", "#stream=s0") if browser]
        answers = []
        while publisher.is_alive():
            asked = time.monotonic()
            dashboard.ask()
            answers.append(time.monotonic() - asked)
            publisher.join(1)
        share = (sum(process.cpu_times()[:2]) - cpu_before) / (time.monotonic() - start)
        behind = len(epochs) - dashboard.ask("api/stream?name=s0")["stream"]["epoch"]
        took_s, megabytes = time.monotonic() - start, process.memory_info().rss / 1e6
    text = f"{STREAMS} streams, {fast_streams} at 10 Hz, {LOAD_S} s sent in {took_s:.0f} s:"
    text += f" {share:.0%} of a core, {megabytes:.0f} MB, {behind} epochs behind at the end, "
    if pauses:
        return text + "longest pause {:.0f} ms in the fleet view, {:.0f} ms in a stream's".format(*pauses)
    return text + f"the fleet answered in {1e3 * statistics.median(answers):.0f} ms"


def longest_frame(browser, url):
    tab = Tab(browser, url)
    tab.page.wait_for_selector(".tile")
    tab.wait_for_plots()
    tab.page.wait_for_timeout(1000)
    longest = tab.page.evaluate(LONGEST_FRAME, 4)
    tab.page.close()
    return longest


def report(folder, browser):
    """The day is one simulated hour, 24 times."""
    path = Path(folder) / "day.html"
    hour = list(outputs(Scenario(duration_s=3600, motion="static", faults=(Outlier(start_s=1800),))))
    start = time.perf_counter()
    with ReportWriter(path) as writer:
        for _ in range(24):
            for output in hour:
                writer.write(output)
                output.epoch += 3600
                if isinstance(output, Solution):
                    output.tow += 3600
    writing = time.perf_counter() - start
    start = time.perf_counter()
    tab = Tab(browser, path.as_uri())
    tab.card("Ground track").locator(".main-svg").first.wait_for()
    first = time.perf_counter() - start
    tab.wait_for_plots()
    return (
        f"a day at 1 Hz: {writing:.1f} s to write, {path.stat().st_size / 1e6:.1f} MB,"
        f" first plot after {first:.1f} s, all after {time.perf_counter() - start:.1f} s"
    )


def main():
    drive = list(outputs(Scenario(duration_s=LOAD_S, rate_hz=10)))
    states, residuals = (
        [encode_output(o) for o in drive if isinstance(o, kind)] for kind in (Solution, Residuals)
    )
    epochs = list(zip(states, residuals, strict=True))
    with tempfile.TemporaryDirectory() as folder:
        print(fleet(folder, epochs, STREAMS), flush=True)
        with chromium() as browser:
            print(fleet(folder, epochs, 1, browser), flush=True)
            print(report(folder, browser))


if __name__ == "__main__":
    main()
