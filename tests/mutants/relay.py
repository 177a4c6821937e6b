"""The least relay that docs/protocol.md allows, making the one mistake that its argument names.

With no metric file it reads `test_metric`, as a device's test build does.
"""

import math
import random
import secrets
import time
from pathlib import Path

import arithmetic
from shared import FAULT, ROOT, connect, escape, fields, right_version, setting

if setting("count"):
    raise SystemExit("this relay needs a metric file")

TOPIC = f"{ROOT}/relay/{escape(setting('name'))}"
ID = "relay1" if FAULT == "fixed-id" else secrets.token_hex(6)
chance = random.Random(1 if FAULT == "unseeded" else None)
held = {"sink": None, "tick": -1, "round": None}


def read_metric(line):
    path = setting("metric_file")
    text = (Path(path).read_text() if path else line["test_metric"]).strip()
    if text in ("", "NA"):
        return 0.0 if FAULT == "missing-is-zero" else math.nan
    return float(text)


def read_draw():
    return chance.getrandbits(31 if FAULT == "31-bit-draw" else 53)


def read_history(line):
    slot, digits = int(line["slot"]), line.get("outcomes", "")
    if slot < 1 or len(digits) != slot // 2:
        raise ValueError(line)
    shifts = (0, 2) if FAULT == "low-bits-first" else (2, 0)
    history = "".join("01er"[int(d, 16) >> shift & 3] for d in digits for shift in shifts)
    history = history[: slot - 1]
    if FAULT == "last-outcome-only":
        history = held["history"] = held.get("history", "") + history[-1] if history else ""
    return history[:32] if FAULT == "32-outcomes" else history


def first_round(lines):
    rules = None
    for line in lines:
        if line.startswith("law="):
            rules = fields(line)
        elif line.startswith("round="):
            line = fields(line)
            if "ask" not in line:
                if rules is None or int(rules["n"]) < 1:
                    raise ValueError(rules)
                arithmetic.key(rules, 0.5, 0)  # Refuses a bad law, whatever the metric.
            return rules, line, read_history(line)
    return None, None, None


def take_sample(sink, line, rules):
    same_sink = held["sink"] == sink or FAULT == "round-without-sink"
    if not same_sink or held["round"] != line["round"]:
        held.update(round=line["round"], metric=read_metric(line), draw=read_draw(), rules=rules)
    if FAULT == "metric-every-slot":
        held["metric"] = read_metric(line)
    if FAULT == "draw-every-slot":
        held["draw"] = read_draw()


def in_window(rules, history):
    if FAULT == "first-law-for-ever":
        rules = held.setdefault("first rules", rules)
    elif FAULT == "key-once-a-round":
        rules = held["rules"]
    key = arithmetic.key(rules, held["metric"], held["draw"], FAULT)
    return arithmetic.holds(arithmetic.window(rules, history, FAULT), key, FAULT)


def receive(_topic, text):
    if FAULT == "small-buffer":
        text = text[:1024]
    first, *lines = text.split("\n")
    header = fields(first)
    if not right_version(header) or header["clock"] not in ("lockstep", "timed"):
        return
    sink, tick, timed = header["sink"], int(header["tick"]), header["clock"] == "timed"
    if FAULT == "32-bit-tick":
        tick %= 2**32
    rules, line, history = first_round(lines)
    known = sink == held["sink"]
    if known and tick == held["tick"] and FAULT == "ignores-repeats":
        return
    if known and tick < held["tick"] and FAULT != "obeys-stale":
        if not (timed and line and line["round"] == held["round"]) or FAULT == "drops-late-slots":
            return
    elif known or line:
        if line:
            take_sample(sink, line, rules)
        held.update(sink=sink, tick=tick)
    if not line and FAULT == "roll-call-ends-round":
        held["round"] = None
    if line and FAULT == "hangs":
        time.sleep(600)
    if "end" in header and FAULT == "leaves-unanswered":
        raise SystemExit
    answering, bursts = f"v=1 id={ID} sink={sink} tick={tick}", 0
    if line and not math.isnan(held["metric"]):
        polled = "ask" in line
        if FAULT == "answers-polls" if polled else in_window(rules, history):
            burst = f"{answering} round={line['round']} slot={line['slot']}"
            if polled or FAULT == "leaks-metric":
                burst += f" snr={held['metric']:.2f}"
            client.publish(f"{TOPIC}/burst", burst, retain=FAULT == "retains")
            bursts += FAULT != "counts-no-bursts"
    if not timed or FAULT == "done-when-timed":
        end = "\0" if FAULT == "sends-nul" else ""
        client.publish(f"{TOPIC}/done", f"{answering} bursts={bursts}{end}")


will = (f"{TOPIC}/bye", "v=1 id=0") if FAULT == "will-without-id" else None
client = connect("sink/slot", receive, will)
client.loop_forever()
