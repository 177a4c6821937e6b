"""A small sink from docs/protocol.md, making the one mistake that its argument names."""

import sys
import time
from dataclasses import dataclass, field

from quiet import QuietSink
from search import ID, PAUSE, ROUNDS, SHOW, Round
from shared import FAULT, ROOT, connect, fields, listen, right_version, setting

if setting("policy") and not SHOW:
    sys.exit(2)
if setting("clock") == "quiet":
    sys.exit(QuietSink().run())

TIMED = setting("clock") == "timed"
REPEAT = 0.05


@dataclass
class Process:
    of: int
    parallel: bool = False
    member: bool = False
    names: set = field(default_factory=set)


processes, rounds, ended, refused = {}, {}, {}, set()
promised, dones, arrived, failed = {}, [], [], set()
tick = 0
lost = set()
# When each process's time-out began, and the rounds whose results each relay has missed.
waited_since, missed = {}, {}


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
    if kind not in ("done", "burst", "failed", "busy") or (
        message["sink"] != ID and FAULT != "any-sink"
    ):
        return
    current = int(message["tick"]) == tick or FAULT == "any-tick"
    if kind == "done" and current:
        promised[id] = int(message["bursts"])
        promised[id] += int(message.get("failures", 0)) * (FAULT != "ignores-failures")
        dones.append(id)
    elif kind == "failed" and current:
        failed.add((id, name, int(message["round"])))
    elif kind == "busy" and FAULT != "ignores-busy":
        waited_since[id] = time.monotonic()
    elif kind == "burst":
        number, slot = int(message["round"]), int(message["slot"])
        if current:
            arrived.append((id, name, number, message))
        elif TIMED:
            (rounds | ended)[number].note_late(name, slot)


def finished(id):
    answers = failed | {burst[:3] for burst in arrived}
    count = sum(answer[0] == id for answer in answers)
    if FAULT == "counts-dones" and rounds:
        return len(dones) >= len(processes)
    return id in promised and (count >= promised[id] or FAULT == "trusts-order")


def members():
    return [name for p in processes.values() if p.member for name in p.names]


def broadcast(lines, timed, extra=""):
    """Open a slot and wait for it to close."""
    global tick
    tick += 1
    promised.clear()
    dones.clear()
    arrived.clear()
    failed.clear()
    awaited = set(processes)
    waited_since.update(dict.fromkeys(awaited, time.monotonic()))

    def complete():
        return bool(awaited) and all(map(finished, awaited - lost))

    def send():
        header = f"v=1 sink={ID} tick={tick} clock={'timed' if timed else 'lockstep'}{extra}"
        client.publish(f"{ROOT}/sink/slot", "\n".join([header, *lines]), retain=FAULT == "retains")

    send()
    if timed or not awaited:
        return listen(client, float(setting("slot_ms")) / 1e3 if timed else REPEAT)
    while listen(client, REPEAT, complete) or not complete():
        overdue = time.monotonic() - float(setting("relay_timeout"))
        silent = {id for id in awaited - lost if not finished(id) and waited_since[id] < overdue}
        if silent and FAULT != "waits-for-ever":
            lost.update(silent)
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


def close_slot(round):
    counts = [id for id, p in processes.items() if p.member or FAULT == "counts-strangers"]
    mixed = FAULT == "mixes-rounds"
    round.close_slot(
        [
            (name, message)
            for id, name, number, message in arrived
            if mixed or (number == round.number and id in counts)
        ]
    )


def reminders():
    back = [name for process in processes.values() for name in process.names]
    due = [round for name in back for round in missed.pop(name, [])]
    return [round.result("reminder") for round in due if FAULT != "no-reminders"]


client = connect("relay/+/+", receive)
queue, results, started = list(range(min(ROUNDS, 1000))), [], False
while True:
    if not rounds or FAULT == "admits-mid-round":
        admit()
    started = started or len(members()) >= int(setting("nodes"))
    together = FAULT == "always-parallel" or all(p.parallel for p in processes.values())
    room = int(setting("parallel", 1)) if together else 1
    if started and not ((TIMED or PAUSE) and (ended or results)):
        while queue and len(rounds) < room:
            number = queue.pop(0)
            rounds[number] = Round(number, len(members()))
    extra = " end=1" * (not queue and not rounds and not ended and FAULT != "no-end")
    unnamed = [id for id, p in processes.items() if len(p.names) < p.of and FAULT != "never-calls"]
    for key, ids in (("call", unnamed), ("refused", refused)):
        extra += f" {key}={','.join(ids)}" * bool(ids)
    lines = [line for round in rounds.values() for line in round.lines()]
    lines += [round.result() for round in results if FAULT != "no-results"]
    broadcast(lines + reminders(), TIMED and bool(rounds), extra)
    gone = [processes.pop(id) for id in lost]
    for name in (name for process in gone for name in process.names):
        missed[name] = [round for round in results if name in round.selected]
    if any(process.member for process in gone) and FAULT != "no-rerun":
        queue[:0] = rounds
        rounds.clear()
    lost.clear()
    if PAUSE and results:
        listen(client, PAUSE)
        if FAULT != "wakes-without-a-roll-call":
            broadcast([], False)
    results = list(ended.values())
    ended.clear()
    for number, round in list(rounds.items()):
        close_slot(round)
        if round.status and TIMED:
            ended[number] = rounds.pop(number)
        elif round.status:
            results.append(rounds.pop(number))
