"""The system's Chromium, driven by playwright, with a record of its errors and its requests."""

import contextlib
from urllib.parse import urlsplit

from playwright.sync_api import expect, sync_playwright

from tests.brokers import DEADLINE_S
from tests.support import program

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    # No name resolves, so nothing can leave this machine; an attempt is still recorded as a request.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_RED_PARTS = """() => {
  const probe = document.body.appendChild(document.createElement("i"));
  probe.style.color = "var(--bad)";
  const red = getComputedStyle(probe).color;
  probe.remove();
  return [...document.querySelectorAll("main *, #alerts *")]
    .filter((node) => node.checkVisibility() && node.getBoundingClientRect().height > 0)
    .filter((node) => ["color", "fill", "stroke"].some((key) => getComputedStyle(node)[key] === red))
    .map((node) => node.textContent || node.tagName);
}"""
_CUT_OFF_LABELS = """() => {
  const outside = (text) => {
    const [own, frame] = [text, text.closest(".canvas")].map((node) => node.getBoundingClientRect());
    return own.left < frame.left - 1 || own.right > frame.right + 1 || own.bottom > frame.bottom + 1;
  };
  const ticks = [...document.querySelectorAll(".xtick text, .ytick text")].filter(outside);
  const boxes = [...document.querySelectorAll(".badge, .tile div, td, th, .note, .satellite")];
  const overfull = boxes.filter((node) => node.scrollWidth > node.clientWidth + 1);
  return [...ticks, ...overfull].map((node) => node.textContent);
}"""
expect.set_options(timeout=DEADLINE_S * 1000)


@contextlib.contextmanager
def chromium():
    executable = program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=executable, args=_FLAGS, timeout=DEADLINE_S * 1000
        )
        try:
            yield browser
        finally:
            browser.close()


class Tab:
    def __init__(self, browser, url, **options):
        self.page = browser.new_page(**{"viewport": {"width": 1440, "height": 1000}} | options)
        self.page.set_default_timeout(DEADLINE_S * 1000)
        self.errors, self.requests = [], []
        self.page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.goto(url)

    def card(self, title):
        return self.page.locator(".card", has=self.page.get_by_role("heading", name=title, exact=True))

    def tile(self, label):
        return self.page.locator(".tile", has_text=label).locator(".value")

    def trace(self, title, name):
        """What Plotly has drawn under this name in a card: an empty trace until it has."""
        plot = self.card(title).locator(".plot")
        found = plot.evaluate("(plot, name) => plot.data?.find((trace) => trace.name === name)", name)
        return found or {"x": [], "y": [], "text": []}

    def wait_for_plots(self):
        expect(self.page.locator(".card:not([hidden]) .plot:not(:has(.main-svg))")).to_have_count(0)

    def wait_until_drawn(self):
        """Wait until no plot waits for its turn to be drawn."""
        expect(self.page.locator(".card:not([hidden]) .plot[aria-busy=true]")).to_have_count(0)

    def red_parts(self):
        """What is drawn or written in the colour of trouble."""
        return self.page.evaluate(_RED_PARTS)

    def cut_off_labels(self):
        return self.page.evaluate(_CUT_OFF_LABELS)

    def outside_requests(self):
        urls = map(urlsplit, self.requests)
        return [url for url in urls if url.scheme not in ("data", "file") and url.hostname != "127.0.0.1"]
