"""The stand-in sink on the quiet clock. It is told n and the slot, so it takes no roll call."""

from search import ID, PAUSE, ROUNDS, Round
from shared import FAULT, ROOT, connect, fields, listen, right_version, setting

SLOT = float(setting("slot_ms", 0)) / 1e3


class QuietSink:
    def __init__(self):
        self.tick, self.round, self.rerun = 0, None, False
        self.bursts, self.news, self.ended = [], [], []
        # The id that has each name, and for a replaced id, the id that replaced it.
        self.owners, self.replaced, self.refused = {}, {}, set()
        self.client = connect("relay/+/+", self.receive)

    def receive(self, topic, text):
        name, kind = topic.split("/")[-2:]
        message = fields(text)
        id = message["id"]
        if not right_version(message) or id in self.refused:
            return
        if kind == "bye" and self.owners.get(name) == id:
            del self.owners[name]
            self.rerun = FAULT != "no-rerun"
        elif kind == "hello" and "can" in message and FAULT != "no-reminders":
            self.news += [
                round.result("reminder") for round in self.ended if name in round.selected
            ]
        elif kind == "busy" and self.round and FAULT != "ignores-busy":
            opened = self.tick - len(self.round.history)
            self.round.suspect |= int(message["tick"]) <= opened < self.tick
        elif kind == "burst" and message["sink"] == ID and self.enlist(name, id):
            if int(message["tick"]) == self.tick:
                self.bursts.append((name, message))
            elif self.round and int(message["round"]) == self.round.number:
                self.round.note_late(name, int(message["slot"]))

    def enlist(self, name, id):
        if FAULT == "counts-only-members" and name not in "abc":
            return False
        owner = self.owners.setdefault(name, id)
        if owner != id:
            if FAULT == "first-id-for-ever":
                return False
            if self.replaced.get(id) == owner and FAULT != "never-refuses":
                self.refused.add(owner)
            self.owners[name], self.replaced[owner], self.rerun = id, id, True
        return True

    def broadcast(self, lines=(), seconds=0.0, clock="timed", extra=""):
        self.tick += 1
        extra += f" refused={','.join(self.refused)}" * bool(self.refused)
        header = f"v=1 sink={ID} tick={self.tick} clock={clock}{extra}"
        self.client.publish(f"{ROOT}/sink/slot", "\n".join([header, *lines, *self.news]))
        self.bursts, self.news = [], []
        listen(self.client, seconds)

    def play(self, number):
        patience = 0 if FAULT == "never-doubts" else 4
        self.round = None
        while not (self.round and self.round.status):
            if self.rerun or not self.round:
                self.round, self.rerun = Round(number, int(setting("nodes")), patience), False
            self.broadcast(self.round.lines(), SLOT)
            if not self.rerun:
                self.round.close_slot(self.bursts)
        self.ended.append(self.round)
        self.news.append(self.round.result())

    def run(self):
        listen(self.client, 0.1)
        for number in range(ROUNDS):
            self.play(number)
            if FAULT == "confirms-by-roll-call":
                self.broadcast(clock="lockstep")
            if (PAUSE or number == ROUNDS - 1) and FAULT != "result-waits-for-a-round":
                self.broadcast(seconds=PAUSE)
            if PAUSE and FAULT == "roll-call-after-a-pause":
                self.broadcast(clock="lockstep")
        if FAULT not in ("no-end", "result-waits-for-a-round"):
            self.broadcast(extra=" end=1")
        listen(self.client, 600)
