"""Drives the kiosk in Chromium as a person would, and holds each screen to the same rules."""

import os
import re
import shutil
import time
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from device_service.clinic.demo import add_demo_patients
from tests.api.helpers import serving

ROOT = Path(__file__).parents[2]
AXE = ROOT / "node_modules" / "axe-core" / "axe.min.js"
PATIENCE_MS = 120_000
expect.set_options(timeout=PATIENCE_MS)

_RUN_AXE = """async () =>
    (await axe.run({ resultTypes: ["violations"], preload: false })).violations
    .filter((each) => ["serious", "critical"].includes(each.impact))
    .map((each) => `${each.id}: ${each.nodes.map((node) => node.html).slice(0, 3)}`)"""

_LAYOUT_FAULTS = """() => {
    const faults = [];
    for (const element of document.querySelectorAll("html, body *:not(svg *)")) {
        const box = element.getBoundingClientRect();
        if (!element.checkVisibility() || element.matches(".unseen")) continue;
        const name = element.outerHTML.slice(0, 120);
        const scrolls = element.matches("html, .content, .dialog-body");
        if (scrolls && element.scrollWidth > element.clientWidth) faults.push(`sideways: ${name}`);
        if (box.right > innerWidth + 0.5 || box.left < -0.5) faults.push(`off screen: ${name}`);
        const isSmall = Math.min(box.width, box.height) < 47.5;
        if (element.matches("a, button, input") && isSmall) faults.push(`small: ${name}`);
    }
    if (document.documentElement.scrollHeight > innerHeight) faults.push("the frame scrolls");
    return faults;
}"""
_TWO_FRAMES = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
_IS_MARKED = "document.querySelector('header .simulated')?.checkVisibility() ?? false"
_GO_TO = """(hash) => location.hash === hash || new Promise((done) => {
    addEventListener("hashchange", () => done(), { once: true });
    location.hash = hash;
})"""
_LEAKED_CODE = re.compile(r"\bundefined\b|\bNaN\b|\bnull\b|\[object|\{\w+\}")


@contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "install Debian's chromium"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])
        yield browser
        browser.close()


@contextmanager
def demonstration(path, **more):
    """The service as `serve --simulate` runs it, at full speed."""
    with serving(path, demo=True, **more) as running:
        add_demo_patients(running.records)
        started_s = running.service.logins.clock()
        running.service.logins.clock = lambda: started_s  # A slow run must not meet the idle lock.
        yield running


def new_page(browser, size=(800, 480), touch=True):
    context = browser.new_context(viewport={"width": size[0], "height": size[1]}, has_touch=touch)
    context.set_default_timeout(PATIENCE_MS)
    return context.new_page()


class Kiosk:
    def __init__(self, page, url):
        self.page, self.url = page, url.rstrip("/")
        self.taps = 0
        self.faults = []
        self.expected_failures = set()
        """Statuses and network errors that the test brings about, and that Chromium logs."""
        self._touch = page.evaluate("navigator.maxTouchPoints > 0")
        self._listeners = {
            "pageerror": lambda error: self.faults.append(str(error)),
            "console": self._note_console,
            "request": self._note_request,
        }
        for event, listener in self._listeners.items():
            page.on(event, listener)
        page.goto(self.url)

    def leave(self):
        """Readies the page for another test. Call it before the service ends."""
        self.page.goto("about:blank")
        while self._listeners:
            self.page.remove_listener(*self._listeners.popitem())
        self.page.unroute_all()
        self.page.context.set_offline(False)
        self.page.context.clear_cookies()

    def _note_console(self, message):
        is_expected = message.text.startswith("Failed to load resource") and any(
            str(each) in message.text for each in self.expected_failures
        )
        if message.type in ("error", "warning") and not is_expected:
            self.faults.append(f"{message.text} {message.location.get('url')}")

    def _note_request(self, request):
        if not request.url.removeprefix("blob:").startswith(f"{self.url}/"):
            self.faults.append(f"a request left the device: {request.url}")

    @property
    def front(self):
        """The dialog if one is open, or else the screen."""
        return self.page.locator(".dialog, .sheet:not([inert])")

    def press(self, locator):
        self.taps += 1
        (locator.tap if self._touch else locator.click)()

    def control(self, name):
        wanted = {"name": name, "exact": True}
        places = self.page.locator("header").or_(self.front)
        return places.get_by_role("button", **wanted).or_(places.get_by_role("link", **wanted))

    def tap(self, *names):
        """A button ignores taps while its last action is under way, so this waits for that."""
        for name in names:
            self.press(self.control(name).and_(self.page.locator(":not([aria-busy])")))

    def tap_row(self, text):
        self.press(self.front.locator(".row", has_text=text).first)

    def choose(self, group, *options):
        field = self.front.get_by_role("group", name=group, exact=True)
        for option in options:
            self.press(field.get_by_label(option, exact=True))

    def switch(self, label):
        self.press(self.front.get_by_role("switch", name=label))

    def fill(self, label, text):
        self.front.get_by_role("textbox", name=label).first.fill(str(text))

    def scan(self, code):
        """The keys carry a scanner's times, however slowly they are delivered."""
        devtools, started_s = self.page.context.new_cdp_session(self.page), time.time()
        for number, (key, text) in enumerate([*zip(code, code, strict=True), ("Enter", "\r")]):
            for kind in ("keyDown", "keyUp"):
                event = {"type": kind, "key": key, "timestamp": started_s + 0.001 * number}
                devtools.send("Input.dispatchKeyEvent", event | {"text": text})
        devtools.detach()

    def sees(self, text):
        expect(self.page.get_by_text(text).filter(visible=True).first).to_be_visible()

    def at(self, screen):
        self.page.locator(f"wf-shell[data-screen={screen}] .sheet:not([inert])").wait_for()

    def open(self, address):
        """Once the shell has heard of the address, the old screen cannot pass for the new."""
        self.page.evaluate(_GO_TO, f"#/{address}")
        self.at(address.partition("?")[0])

    def boxes(self, locator, count=1):
        """Where these are drawn, all read at one moment, once figures have fitted their space."""
        expect(locator).to_have_count(count)
        self.page.evaluate(_TWO_FRAMES)
        return locator.evaluate_all("all => all.map((e) => e.getBoundingClientRect().toJSON())")

    def enter(self, role):
        self.press(self.page.get_by_role("button", name=re.compile(f"^{role}")))
        self.at("patients")
        self.taps = 0
        return self

    def outcome(self, ear):
        return self.page.locator(f"[data-screen=result] [data-ear={ear}] .outcome")

    def download(self, name):
        with self.page.expect_download() as started:
            self.tap(name)
        return Path(started.value.path()).read_bytes()

    def simulate(self, patient, speed, electrode_off_s=""):
        """From the electrodes screen and back to it."""
        self.tap("Options")
        self.choose("Virtual patient", patient)
        self.fill("Speed", speed)
        self.fill("An electrode comes off", electrode_off_s)
        self.tap("Continue")

    def check(self, name, axe=True, simulated=True):
        """The rules for every screen. With WAVEFIVE_SCREENSHOTS set, it saves a picture there."""
        page = self.page
        expect(self.front).to_be_visible()
        assert page.evaluate(_IS_MARKED) == simulated, name  # No wait: it comes with the page.
        page.evaluate(_TWO_FRAMES)
        if folder := os.environ.get("WAVEFIVE_SCREENSHOTS"):
            self._save_pictures(Path(folder), name)
        assert not _LEAKED_CODE.findall(page.locator("body").inner_text()), name
        assert not (faults := page.evaluate(_LAYOUT_FAULTS)), (name, faults)
        if not axe:
            return
        if not page.evaluate("'axe' in window"):
            assert AXE.exists(), "run `npm install` for axe-core"
            page.evaluate(AXE.read_text())
        assert not (faults := page.evaluate(_RUN_AXE)), (name, faults)

    def _save_pictures(self, folder, name):
        self.page.screenshot(path=folder / f"{name}.png")
        size = self.page.viewport_size
        hidden = self.page.locator(".content").evaluate("e => e.scrollHeight - e.clientHeight")
        if hidden > 60 and not self.page.locator(".dialog").count():
            self.page.set_viewport_size({**size, "height": size["height"] + min(hidden, 1440)})
            self.page.screenshot(path=folder / f"{name}-whole.png")
            self.page.set_viewport_size(size)
