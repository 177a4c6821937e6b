"""The least relay that docs/protocol.md allows, making the one mistake that its argument names.

With no metric file it reads `test_metric`, as a device's test build does. With `--able` it
also announces itself, knows subjects, reports a failed sensor and, if its policy says so, shows its
metric.
"""

import math
import random
import secrets
import sys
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
lockstep_sinks = set()  # The sinks that it has heard a lockstep broadcast from.

ABLE = "--able" in sys.argv
POLLED = ABLE and bool(setting("policy"))
CAN = f" can=about{',poll' * POLLED}" * ABLE


def read_metric(line):
    path = setting("metric_file")
    if path and "about" in line and ABLE and FAULT != "one-metric-for-all-subjects":
        path += f".{line['about']}"
    text = (Path(path).read_text() if path else line["test_metric"]).strip()
    held["failed"] = ABLE and (text == "broken" or (text == "NA" and FAULT == "no-reading-fails"))
    if text in ("", "NA") or held["failed"]:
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
    kinds = ("round=", "about=") if ABLE or FAULT == "plays-any-subject" else "round="
    for line in lines:
        if line.startswith("about=") and FAULT == "stops-at-a-subject":
            break
        if line.startswith("law="):
            rules = fields(line)
        elif line.startswith(kinds):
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
    if not timed:
        lockstep_sinks.add(sink)
    if FAULT == "waits-for-a-roll-call" and not lockstep_sinks:
        return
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
    if not line and (FAULT, timed) in (
        ("roll-call-ends-round", False),
        ("result-ends-round", True),
    ):
        held["round"] = None
    if line and FAULT == "hangs":
        time.sleep(600)
    if timed and ID in header.get("call", "").split(",") and FAULT != "ignores-timed-calls":
        say_hello()
    if "end" in header and FAULT == "leaves-unanswered":
        raise SystemExit
    answer(f"v=1 id={ID} sink={sink} tick={tick}", timed, rules, line, history)


def sends_burst(rules, line, history):
    if "ask" in line:
        return FAULT == "answers-polls" or (POLLED and line["ask"] in ("*", setting("name")))
    return ("show" in line and FAULT == "show-is-a-poll") or in_window(rules, history)


def reading(line):
    """What a burst says of the metric."""
    metric, show = held["metric"], "show" in line
    if FAULT == "leaks-metric" or ("ask" in line and not POLLED):
        return f" snr={metric:.2f}"
    if show and FAULT == "rounds-shown-metric":
        metric = round(metric, 6)
    asked = "ask" in line or show or FAULT == "always-shows"
    allowed = POLLED or FAULT == "shows-to-anyone"
    return f" metric={metric!r} draw={held['draw']}" if asked and allowed else ""


def answer(answering, timed, rules, line, history):
    bursts, rest = 0, CAN
    if line and held["failed"] and not history:
        client.publish(f"{TOPIC}/failed", f"{answering} round={line['round']}")
        rest += " failures=1" * (FAULT != "counts-no-failures")
    elif line and not math.isnan(held["metric"]) and sends_burst(rules, line, history):
        burst = f"{answering} round={line['round']} slot={line['slot']}{reading(line)}"
        client.publish(f"{TOPIC}/burst", burst, retain=FAULT == "retains")
        bursts += FAULT != "counts-no-bursts"
    elif timed and FAULT == "heartbeat-when-timed":
        client.publish(f"{TOPIC}/hello", f"v=1 id={ID} of=1")
    if not timed or FAULT == "done-when-timed" or (not line and FAULT == "done-without-a-round"):
        end = "\0" if FAULT == "sends-nul" else ""
        client.publish(f"{TOPIC}/done", f"{answering} bursts={bursts}{rest}{end}")


def say_hello():
    if ABLE:
        client.publish(f"{TOPIC}/hello", f"v=1 id={ID} of=1{CAN}")


def announce():
    if not (lockstep_sinks and FAULT == "announces-once"):
        say_hello()


will = (f"{TOPIC}/bye", "v=1 id=0") if FAULT == "will-without-id" else None
client = connect("sink/slot", receive, will, announce)
client.loop_forever()
