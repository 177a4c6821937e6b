"""A relay from docs/protocol, with only the optional abilities that its arguments name.

With no metric file it reads `test_metric`, as a device's test build does.
"""

import math
import os
import sys

import arithmetic
from mqtt import Client
from words import ID, escape, fields, listed, right_version, setting

if setting("count"):
    raise SystemExit("this relay needs a metric file")

HAS = set(sys.argv[1:]) - ({"poll"} if not setting("policy") else set())
CAN = ",".join(sorted(HAS & {"parallel", "poll", "about", "window", "large"}))
NAME = escape(setting("name"))
KINDS = ("round=", "about=") if "about" in HAS else ("round=",)
# The record. For each round it has the metric, the draw, and the tick at which a sensor failed.
held = {"sink": None, "tick": -1, "rounds": {}}


def say(kind, words):
    client.publish(f"relay/{NAME}/{kind}", f"v=1 id={ID} {words}")


def hello():
    say("hello", f"of=1 can={CAN or 'none'}")


def sense(line, tick):
    if path := setting("metric_file"):
        with open(path + (f".{line['about']}" if "about" in line else "")) as file:
            text = file.read().strip()
    else:
        text = line["test_metric"]
    metric = math.nan if text in ("", "NA", "broken") else float(text)
    draw = int.from_bytes(os.urandom(7)) >> 3
    return {"metric": metric, "draw": draw, "failed": tick if text == "broken" else None}


def history_of(line):
    slot, digits = int(line["slot"]), line.get("outcomes", "")
    if slot < 1 or len(digits) != slot // 2:
        raise ValueError(line)
    history = "".join("01er"[int(digit, 16) >> shift & 3] for digit in digits for shift in (2, 0))
    return history[: slot - 1]


def round_lines(lines):
    """Each round by its number, with its line, its law line and its outcomes."""
    rules, found = None, {}
    for text in lines:
        if text.startswith("law="):
            rules = fields(text)
        elif text.startswith(KINDS):
            line = fields(text)
            if "ask" not in line and "window" not in HAS:
                arithmetic.law(rules or {})
            found[int(line["round"])] = line, rules, history_of(line)
            if "parallel" not in HAS:
                break
    return found


def receive(_topic, text):
    if len(text) > 1 << 20:
        return
    first, *lines = text.split("\n")
    header = fields(first)
    if not right_version(header) or header["clock"] not in ("lockstep", "timed"):
        return
    sink, tick, timed = header["sink"], int(header["tick"]), header["clock"] == "timed"
    rounds = round_lines(lines)
    known = sink == held["sink"]
    if known and tick < held["tick"]:
        rounds = {number: rounds[number] for number in rounds if number in held["rounds"]}
        if not (timed and rounds):
            return
    elif rounds:
        kept = held["rounds"] if known else {}
        samples = {number: kept.get(number) or sense(rounds[number][0], tick) for number in rounds}
        held.update(sink=sink, tick=tick, rounds=samples)
    elif known:
        held["tick"] = tick
    if "announce" in HAS and timed and ID in listed(header, "call"):
        hello()
    lacks_ends = any("ask" not in line and "from" not in line for line, _, _ in rounds.values())
    if "window" in HAS and lacks_ends:
        hello()
    else:
        answer(header, f"sink={sink} tick={tick}", timed, rounds)


def sends_burst(line, rules, history, metric, draw):
    if "ask" in line:
        return "poll" in HAS and line["ask"] in ("*", NAME)
    if "window" in HAS:
        return line["from"] <= f"{arithmetic.order(metric):016x}{draw:014x}" < line["to"]
    key = arithmetic.key(rules, metric, draw)
    return arithmetic.holds(arithmetic.window(rules, history), key)


def answer(header, answering, timed, rounds):
    bursts = failures = 0
    for number, (line, rules, history) in rounds.items():
        sample = held["rounds"][number]
        metric, draw = sample["metric"], sample["draw"]
        if "failed" in HAS and sample["failed"] == int(header["tick"]):
            say("failed", f"{answering} round={number}")
            failures += 1
        elif not math.isnan(metric) and sends_burst(line, rules, history, metric, draw):
            shows = "poll" in HAS and ("ask" in line or "show" in line)
            reading = f" metric={metric!r} draw={draw}" * shows
            say("burst", f"{answering} round={number} slot={line['slot']}{reading}")
            bursts += 1
    if not timed:
        rest = f" can={CAN}" * bool(CAN) + f" failures={failures}" * bool(failures)
        if "repeat" in HAS and "repeat" in header:
            rest += f" repeat={header['repeat']}"
        say("done", f"{answering} bursts={bursts}{rest}")


will = (f"relay/{NAME}/bye", f"v=1 id={ID}") if "will" in HAS else None
client = Client(["sink/slot"], receive, will, hello if "announce" in HAS else lambda: None)
client.listen(600)
