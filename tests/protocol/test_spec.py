"""docs/protocol and its vectors, held against the product and a second implementation."""

import json
import re

import pytest
from cores import answers
from mutants import arithmetic
from support import ROOT, SPECIFICATION

from relaysplit.nodes.core import RelayCore
from relaysplit.protocol.search import Reading
from relaysplit.protocol.settings import Settings
from relaysplit.protocol.wire.announced_windows import ends_of, position
from relaysplit.protocol.wire.broadcast import decode_broadcast, pack
from relaysplit.protocol.wire.topics import escape, unescape
from relaysplit.sink.core import SinkCore
from relaysplit.sink.events import Decided, Publish

DRAWS = (0, 2**52, 2**53 - 1)


def vectors(name):
    found = json.loads((ROOT / f"conformance/vectors/{name}.json").read_text())
    assert found
    return found


def opening(rules, rest="slot=1"):
    text = f"v=1 sink=s tick=1 clock=lockstep\n{rules}\nround=0 {rest}"
    return decode_broadcast(text.encode()).openings[0]


def fields(line):
    return dict(word.split("=") for word in line.split())


def test_the_worked_exchange_is_what_the_cores_say():
    sink = SinkCore("s7", Settings(nodes=2), now=0)
    sink.request(0, 1, 1.0, now=0)
    metrics = {"a": 0.4, "b": 0.1}
    relays = {name: RelayCore(f"{name}1", [name], polled=False, told=False) for name in metrics}
    said = []
    while sink.state.deadline <= 1:
        sink.advance(now=1)
        for event in iter(sink.next_event, None):
            if isinstance(event, Decided):
                sink.tell(0)
            elif isinstance(event, Publish):
                text = event.payload.decode().replace("\n", "\n" + " " * 15)
                said.append(f"{'sink/slot':15}{text}")
                for name, relay in relays.items():
                    for _, message in answers(relay, event.payload, Reading(metrics[name], 0)):
                        topic = f"relay/{name}/{message.kind}"
                        said.append(f"{topic:15}{message.encode().decode()}")
                        sink.receive(name, message, now=1)
    assert "\n".join(["```text", *said, "```"]) in SPECIFICATION


def test_the_example_of_packed_outcomes():
    history, line = re.search(r"So `(\w+)` is sent as `(.*?)`", SPECIFICATION).groups()
    assert opening("law=uniform:0,1 n=2 load=1", line).outcomes == history


def test_the_example_of_ends():
    rules, line = re.search(r"```text\n(law=.*)\n(.* from=.*)\n```", SPECIFICATION).groups()
    heard = opening(rules, line.partition(" ")[2])
    stated = fields(line)["from"], fields(line)["to"]
    assert ends_of(heard.rules, heard.rules.window(heard.outcomes)) == stated


def test_end_vectors():
    for vector in vectors("ends"):
        rules, stated = opening(vector["rules"]).rules, (vector["from"], vector["to"])
        window = rules.window(vector["history"])
        assert ends_of(rules, window) == stated, vector
        assert arithmetic.ends(fields(vector["rules"]), vector["history"]) == stated, vector
        for each in vector["positions"]:
            metric, draw = float(each["metric"]), int(each["draw"])
            assert position(metric, draw) == each["own"]
            assert (stated[0] <= each["own"] < stated[1]) == each["inside"], (vector, each)
            assert window.holds(rules.key(metric, draw)) == each["inside"], (vector, each)


def test_name_vectors():
    for vector in vectors("names"):
        assert escape(vector["name"]) == vector["wire"]
        assert unescape(vector["wire"]) == vector["name"]


def test_key_vectors():
    for vector in vectors("keys"):
        metric, draw = float(vector["metric"]), int(vector["draw"])
        key = int(vector["cell"]), int(vector["order"]), draw
        assert opening(vector["rules"]).rules.key(metric, draw) == key, vector
        assert arithmetic.key(fields(vector["rules"]), metric, draw) == key, vector


@pytest.mark.parametrize("topic", sorted({vector["topic"] for vector in vectors("windows")}))
def test_window_vectors(topic):
    for vector in (v for v in vectors("windows") if v["topic"] == topic):
        history, stated = vector["history"], vector["window"]
        heard = opening(vector["rules"], "slot={slot} outcomes={outcomes}".format(**vector))
        assert heard.outcomes == history
        assert not history or pack(history) == vector["outcomes"]
        if stated:
            edges = (int(stated[edge]) for edge in ("low", "high", "end"))
            stated = (tuple(map(int, stated["prefix"])), *edges)
        window = heard.rules.window(history)
        assert window == stated == arithmetic.window(fields(vector["rules"]), history), vector
        for metric in vector["inside"] + vector["outside"]:
            for draw in DRAWS:
                held = bool(window) and window.holds(heard.rules.key(float(metric), draw))
                assert held == (metric in vector["inside"]), (vector, metric, draw)
