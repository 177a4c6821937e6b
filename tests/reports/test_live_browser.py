"""The live page in Chromium, against a real broker, sink and relays, in one session."""

import asyncio
import os
import random
import shutil
from collections import Counter

import pytest
from lab import serving, tap
from selenium import webdriver
from support import wait_until

from relaysplit.collector.batches import Batch
from relaysplit.nodes import Relay
from relaysplit.protocol.wire.topics import Topics
from relaysplit.sink import Sink

MARKUP = '<img src=x onerror="alert(1)">'
NAMES = [MARKUP, "node-2", "node-10", "broken"]
ROUNDS = 20
TEXTS = "return [...document.querySelectorAll(arguments[0])].map((node) => node.textContent)"
# A number beside a mark of the theory would read as the theory's.
SHARES_STAND_CLEAR = """
const boxes = (name) => [...document.querySelectorAll(name)].map((n) => n.getBoundingClientRect());
return boxes(".share").every((share) => boxes(".mark").every((m) => share.top > m.bottom + 10));
"""


class Tab:
    def __init__(self, driver):
        self.driver = driver

    def texts(self, selector):
        return self.driver.execute_script(TEXTS, selector)

    def until(self, selector, *texts):
        wait_until(lambda: self.texts(selector) == list(texts), f"{selector} to be {texts}", 100)

    def click(self, selector):
        self.driver.execute_script("document.querySelector(arguments[0]).click()", selector)


@pytest.fixture
def tab():
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (browser and driver):
        lack = "Chromium and its driver are not installed: apt install chromium chromium-driver"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(lack)
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in ("headless", "no-sandbox", "disable-gpu", "disable-dev-shm-usage"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield Tab(session)


async def select_some(broker):
    def relay(name):
        chance = random.Random(NAMES.index(name))

        async def metric():
            if name == "broken":
                raise OSError("no sensor")
            return chance.random()

        return Relay(name, metric, timeout=60)

    async with (
        serving(broker, *map(relay, NAMES), run="lab"),
        Sink(broker.url, "lab", nodes=len(NAMES), relay_timeout=60) as sink,
    ):
        selections = [await sink.select() for _ in range(ROUNDS)]
        await sink.end_run()
    return selections


@pytest.mark.long
def test_the_page_follows_a_run_from_before_its_sink_until_after_its_broker(children, broker, tab):
    with tap(broker) as client:
        # With its own short keep-alive, a watcher that is starved would reconnect and miss rounds.
        settings = {"broker": broker.url, "port": 0, "keepalive": 200}
        watcher = children.role("the watcher", "watch", settings)
        wait_until(lambda: "listening" in watcher.output(), "the watcher to subscribe")
        tab.driver.get(url := watcher.output().splitlines()[0].split()[-1])
        tab.until("#status", "Waiting for a sink")
        client.publish("fence", b"")
        wait_until(lambda: client.heard, "the fence")
        assert client.heard == [("fence", b"")], "the watcher has published"

        truth = asyncio.run(select_some(broker))
        client.publish(Topics("lab").record, Batch("s", 1, "", warnings=[(0, MARKUP)]).encode())
        tab.until("#warnings span", MARKUP)
    tab.until("#status", "The run has ended")
    tab.until("#round-count", str(ROUNDS))
    tab.until("#mean", f"{sum(s.slots for s in truth) / ROUNDS:.2f}")
    assert tab.texts("#mean-note")[0].startswith("theory 2.")
    assert len(tab.texts("#histogram .mark:not([hidden])")) >= 10
    lengths = Counter(s.slots for s in truth)
    shares = [f"{100 * lengths[n] // ROUNDS}%" if lengths[n] else "" for n in range(1, 10)]
    assert tab.texts("#histogram .share")[:9] == shares
    assert tab.driver.execute_script(SHARES_STAND_CLEAR)
    assert tab.texts("#fleet .relay") == [MARKUP, "broken", "node-2", "node-10"]

    wins = Counter(s.names[0] for s in truth)
    tab.click("[data-key=wins]")
    assert tab.texts("#rows td:last-child") == [str(n) for n in [*sorted(wins.values())[::-1], 0]]
    tab.click("[data-key=failed]")
    failed = tab.texts("#rows tr:first-child td")
    assert (failed[0], failed[5]) == ("broken", str(ROUNDS))

    # Step through the longest round, and then let the shortest of several slots play by itself.
    tab.until("#recent button", *(str(s.slots) for s in truth))
    longest = max(truth, key=lambda s: s.slots)
    assert "e" in longest.outcomes
    tab.driver.execute_script(
        "document.querySelector('#recent').children[arguments[0]].click();"
        "document.querySelector('#back').click()",
        longest.round,
    )
    assert tab.texts("#pause") == ["Resume"]
    for number, bursts in enumerate(longest.bursts, start=1):
        assert tab.texts("#story")[0].startswith(f"Slot {number}:")
        assert (len(tab.texts(".slot:not(.ahead)")), len(tab.texts(".relay.lit"))) == (
            number,
            bursts,
        )
        assert tab.texts(".relay.won") == list(longest.names) * (number == longest.slots)
        tab.click("#forward")
    short = min((s for s in truth if s.slots > 1), key=lambda s: s.slots)
    tab.click(f"#recent button:nth-child({short.round + 1})")
    tab.until(".slot.current .number", str(short.slots))
    assert f"{short.names[0]} is the best relay" in tab.texts("#story")[0]
    tab.click("#pause")

    phone = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    tab.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    assert tab.driver.execute_script("return document.documentElement.scrollWidth") <= 360
    assert tab.driver.execute_script(SHARES_STAND_CLEAR)
    loaded = tab.driver.execute_script("return performance.getEntriesByType('resource')")
    assert loaded and all(entry["name"].startswith(url) for entry in loaded)
    assert tab.texts("main img") == [] and tab.driver.get_log("browser") == []

    broker.process.kill()
    wait_until(lambda: "The broker has gone" in "".join(tab.texts(".notice")), "the notice")
    assert tab.texts("#round-count") == [str(ROUNDS)]
    watcher.terminate()
    assert watcher.wait(60) == 0 and "Traceback" not in watcher.log.read_text()
    wait_until(lambda: "watch has stopped" in "".join(tab.texts(".notice")), "the last notice")
