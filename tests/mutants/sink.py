"""A small sink from docs/protocol.md, making the one mistake that its argument names."""

import secrets
import sys
import time
from dataclasses import dataclass, field

import arithmetic
from shared import FAULT, ROOT, connect, fields, right_version, setting

if setting("policy"):
    sys.exit(2)

ID = "sink1" if FAULT == "fixed-id" else secrets.token_hex(4)
SELECT, ROUNDS = int(setting("select")), int(setting("rounds"))
TIMED = setting("clock") == "timed"
REPEAT = 0.05


@dataclass
class Process:
    of: int
    parallel: bool = False
    member: bool = False
    names: set = field(default_factory=set)


@dataclass
class Round:
    rules: dict
    history: str = ""
    selected: list = field(default_factory=list)
    counted: set = field(default_factory=set)
    status: str = ""


processes, rounds, ended, refused = {}, {}, {}, set()
promised, dones, arrived = {}, [], []
tick = 0
suspects, lost = set(), set()


def receive(topic, text):
    name, kind = topic.split("/")[-2:]
    message = fields(text)
    if not right_version(message):
        return
    id = message["id"]
    if kind == "bye" and id in processes:
        lost.add(id)
    if kind in ("done", "hello") and id not in refused:
        process = processes.setdefault(id, Process(int(message.get("of", 1))))
        process.names.add(name)
        if kind == "done":
            process.parallel = "parallel" in message.get("can", "").split(",")
    if kind.startswith("burst") and FAULT == "kind-by-prefix":
        kind = "burst"
    if kind not in ("done", "burst") or (message["sink"] != ID and FAULT != "any-sink"):
        return
    current = int(message["tick"]) == tick or FAULT == "any-tick"
    if kind == "done" and current:
        promised[id] = int(message["bursts"])
        dones.append(id)
    elif kind == "burst":
        number, burst = int(message["round"]), (name, int(message["slot"]))
        if current:
            arrived.append((id, name, number))
        elif TIMED and burst not in (rounds | ended)[number].counted and FAULT != "ignores-late":
            suspects.add(number)


def finished(id):
    bursts = len({burst for burst in arrived if burst[0] == id})
    if FAULT == "counts-dones" and rounds:
        return len(dones) >= len(processes)
    return id in promised and (bursts >= promised[id] or FAULT == "trusts-order")


def members():
    return [name for p in processes.values() if p.member for name in p.names]


def listen(seconds, until=lambda: False):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and not until():
        if client.loop(0.005):
            client.reconnect()


def broadcast(lines, timed, extra=""):
    """Open a slot and wait for it to close."""
    global tick
    tick += 1
    promised.clear()
    dones.clear()
    arrived.clear()
    awaited, began = set(processes), time.monotonic()

    def complete():
        return bool(awaited) and all(map(finished, awaited - lost))

    def send():
        header = f"v=1 sink={ID} tick={tick} clock={'timed' if timed else 'lockstep'}{extra}"
        client.publish(f"{ROOT}/sink/slot", "\n".join([header, *lines]), retain=FAULT == "retains")

    send()
    if timed or not awaited:
        return listen(float(setting("slot_ms")) / 1e3 if timed else REPEAT)
    while listen(REPEAT, complete) or not complete():
        if time.monotonic() - began > float(setting("relay_timeout")) and FAULT != "waits-for-ever":
            lost.update(id for id in awaited if not finished(id))
        elif FAULT != "never-repeats":
            send()
    return None


def admit():
    for id, process in list(processes.items()):
        if not process.member and id in promised and len(process.names) == process.of:
            if process.names & set(members()) and FAULT != "allows-equal-names":
                refused.add(id)
                del processes[id]
            else:
                process.member = True


def close_slot(number, round):
    counts = [id for id, p in processes.items() if p.member or FAULT == "counts-strangers"]
    heard = [name for id, name, burst in arrived if burst == number and id in counts]
    if FAULT == "mixes-rounds":
        heard = [name for _, name, _ in arrived]
    if FAULT != "counts-duplicates":
        heard = sorted(set(heard))
    round.counted |= {(name, len(round.history) + 1) for name in heard}
    before = arithmetic.window(round.rules, round.history, FAULT)
    outcome = "01e"[min(len(heard), 2)]
    if FAULT == "three-is-idle":
        outcome = "01e"[len(heard) % 3]
    round.history += outcome
    if outcome == "1":
        round.selected += heard
    after = arithmetic.window(round.rules, round.history, FAULT)
    stuck = after == before and FAULT != "never-aborts"
    if len(round.selected) == (1 if FAULT == "ignores-q" else SELECT):
        round.status = "ok"
    elif after is None:
        round.status = "ok" if FAULT == "short-is-ok" else "short"
    elif len(round.history) == 64 if FAULT == "gives-up-at-64" else stuck:
        round.status = "aborted"


def round_lines(number, round):
    codes = [*map("01er".index, round.history), 0]
    a, b = (1, 4) if FAULT == "low-bits-first" else (4, 1)
    digits = "".join(f"{a * codes[i] + b * codes[i + 1]:x}" for i in range(0, len(codes) - 1, 2))
    line = f"round={number} slot={len(codes)}" + (f" outcomes={digits}" if digits else "")
    return [" ".join(f"{key}={value}" for key, value in round.rules.items()), line]


def result_line(number, round):
    status = "suspect" if number in suspects else round.status
    selected = sorted(round.selected) if FAULT == "sorts-by-name" else round.selected
    return f"result={number} status={status} selected={','.join(selected)}"


def fresh_round():
    n = len(members()) + (FAULT == "counts-itself")
    return Round({"law": setting("assume"), "n": n, "load": setting("load")})


client = connect("relay/+/+", receive)
queue, results, started = list(range(min(ROUNDS, 1000))), [], False
while True:
    if not rounds or FAULT == "admits-mid-round":
        admit()
    started = started or len(members()) >= int(setting("nodes"))
    together = FAULT == "always-parallel" or all(p.parallel for p in processes.values())
    room = int(setting("parallel", 1)) if together else 1
    if started and not (TIMED and (ended or results)):
        while queue and len(rounds) < room:
            rounds[queue.pop(0)] = fresh_round()
    extra = " end=1" * (not queue and not rounds and not ended and FAULT != "no-end")
    unnamed = [id for id, p in processes.items() if len(p.names) < p.of and FAULT != "never-calls"]
    for key, ids in (("call", unnamed), ("refused", refused)):
        extra += f" {key}={','.join(ids)}" * bool(ids)
    lines = [line for item in rounds.items() for line in round_lines(*item)]
    broadcast(lines + results * (FAULT != "no-results"), TIMED and bool(rounds), extra)
    gone = [processes.pop(id) for id in lost]
    if any(process.member for process in gone) and FAULT != "no-rerun":
        queue[:0] = rounds
        rounds.clear()
    lost.clear()
    results = [result_line(*item) for item in ended.items()]
    ended.clear()
    for number, round in list(rounds.items()):
        close_slot(number, round)
        if round.status and TIMED:
            ended[number] = rounds.pop(number)
        elif round.status:
            results.append(result_line(number, rounds.pop(number)))
