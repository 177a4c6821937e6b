"""A small sink from docs/protocol."""

import sys
import time

from follow import Follower
from mqtt import Client
from quiet import QuietSink
from search import KIND, NEEDS, PAUSE, ROUNDS, SHORT_LAW
from words import ID, fields, listed, right_version, setting

if setting("margin"):
    sys.exit(Follower().run())
if setting("clock") == "quiet":
    sys.exit(QuietSink().run())

TIMED = setting("clock") == "timed"
REPEAT = 0.1


class Process:
    def __init__(self, of):
        self.of, self.can, self.member, self.names = of, [], False, set()


processes, rounds, ended, refused = {}, {}, {}, set()
promised, arrived, failed, lost = {}, [], set(), set()
tick = 0
# When each process's time-out began, and the rounds whose results each relay has missed.
waited_since, missed = {}, {}


def receive(topic, text):
    name, kind = topic.split("/")[-2:]
    message = fields(text.partition("\n")[0])
    if not right_version(message):
        return
    if kind == "slot" and message["sink"] != ID:
        claim = f"v=1 sink={ID} tick={tick} clock=timed rival={message['sink']} age=1"
        client.publish("sink/slot", claim)
    id = message["id"]
    if kind == "bye" and id in processes:
        lost.add(id)
    if kind in ("done", "hello") and id not in refused:
        process = processes.setdefault(id, Process(int(message.get("of", 1))))
        process.names.add(name)
        if "can" in message:
            process.can = listed(message, "can")
    if kind not in ("done", "burst", "failed", "busy") or message["sink"] != ID:
        return
    current = int(message["tick"]) == tick
    if kind == "done" and current:
        promised[id] = int(message["bursts"]) + int(message.get("failures", 0))
    elif kind == "failed" and current:
        failed.add((id, name, int(message["round"])))
    elif kind == "busy":
        waited_since[id] = time.monotonic()
    elif kind == "burst":
        number, slot = int(message["round"]), int(message["slot"])
        if current and slot == len(rounds[number].history) + 1:
            arrived.append((id, name, number, message))
        elif TIMED and processes[id].member:
            (rounds | ended)[number].note_late(name, slot)


def finished(id):
    answers = failed | {burst[:3] for burst in arrived}
    return id in promised and sum(answer[0] == id for answer in answers) >= promised[id]


def members():
    return [name for p in processes.values() if p.member for name in p.names]


def broadcast(lines, timed, extra=""):
    """Open a slot and wait for it to close."""
    global tick
    tick += 1
    for each in (promised, arrived, failed):
        each.clear()
    awaited = set(processes)
    waited_since.update(dict.fromkeys(awaited, time.monotonic()))

    def complete():
        return bool(awaited) and all(map(finished, awaited - lost))

    def send():
        header = f"v=1 sink={ID} tick={tick} clock={'timed' if timed else 'lockstep'}{extra}"
        client.publish("sink/slot", "\n".join([header, *lines]))

    send()
    if timed or not awaited:
        return client.listen(float(setting("slot_ms")) / 1e3 if timed else REPEAT)
    while client.listen(REPEAT, complete) or not complete():
        overdue = time.monotonic() - float(setting("relay_timeout"))
        if silent := {
            id for id in awaited - lost if not finished(id) and waited_since[id] < overdue
        }:
            lost.update(silent)
        else:
            send()
    return None


def admit():
    for id, process in list(processes.items()):
        if not process.member and id in promised and len(process.names) == process.of:
            unable = NEEDS and not NEEDS & set(process.can)
            if unable or process.names & set(members()):
                refused.add(id)
                del processes[id]
            else:
                process.member = True


def close_slot(round):
    counts = [id for id, p in processes.items() if p.member]
    mine = [burst for burst in arrived if burst[2] == round.number and burst[0] in counts]
    round.close_slot([(name, message) for _, name, _, message in mine])


def reminders():
    back = [name for process in processes.values() for name in process.names]
    return [round.result("reminder") for name in back for round in missed.pop(name, [])]


client = Client(["relay/+/+", "sink/slot"], receive)
queue, results, started = list(range(min(ROUNDS, 1000))), [], False
small_at = time.monotonic()
while True:
    large = all("large" in p.can for p in processes.values())
    if any(round.rules["law"] != SHORT_LAW for round in rounds.values()):
        if not large:
            queue[:0], rounds = rounds, {}
        elif time.monotonic() > small_at + 1:
            small_at = time.monotonic()
            broadcast([], timed=False)
    if not rounds:
        admit()
    started = started or len(members()) >= int(setting("nodes"))
    together = all("parallel" in p.can for p in processes.values())
    room = min(int(setting("parallel", 1)), 16) if together else 1
    if started and members() and not ((TIMED or PAUSE) and (ended or results)):
        while queue and len(rounds) < room:
            number = queue.pop(0)
            rounds[number] = KIND(number, len(members()), large=large)
    extra = " end=1" * (not queue and not rounds and not ended)
    unnamed = [id for id, p in processes.items() if len(p.names) < p.of]
    for key, ids in (("call", unnamed), ("refused", refused)):
        extra += f" {key}={','.join(list(ids)[:20])}" * bool(ids)
    ends = any("window" in p.can for p in processes.values())
    lines = [line for round in rounds.values() for line in round.lines(ends)]
    lines += [round.result() for round in results]
    broadcast(lines + reminders(), TIMED and bool(rounds), extra)
    gone = [processes.pop(id) for id in lost]
    for name in (name for process in gone for name in process.names):
        missed[name] = [round for round in results if name in round.selected]
    if any(process.member for process in gone):
        queue[:0] = rounds
        rounds.clear()
    lost.clear()
    if PAUSE and results:
        client.listen(PAUSE)
        broadcast([], False)
    results = list(ended.values())
    ended.clear()
    for number, round in list(rounds.items()):
        close_slot(round)
        if round.status and TIMED:
            ended[number] = rounds.pop(number)
        elif round.status:
            results.append(rounds.pop(number))
