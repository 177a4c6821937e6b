"""The stand-in sink on the quiet clock. It is told n and the slot, so it takes no roll call."""

from mqtt import Client
from search import PAUSE, ROUNDS, Round
from words import ID, fields, listed, right_version, setting

SLOT = float(setting("slot_ms", 0)) / 1e3


class QuietSink:
    def __init__(self):
        self.tick, self.round, self.rerun, self.ends = 0, None, False, False
        self.bursts, self.news, self.ended = [], [], []
        # The id that has each name, and for a replaced id, the id that replaced it.
        self.owners, self.replaced, self.refused = {}, {}, set()
        self.client = Client(["relay/+/+"], self.receive)

    def receive(self, topic, text):
        name, kind = topic.split("/")[-2:]
        message = fields(text)
        id = message["id"]
        if not right_version(message) or id in self.refused:
            return
        if kind == "bye" and self.owners.get(name) == id:
            del self.owners[name]
            self.rerun = True
        elif kind == "hello" and "can" in message:
            self.news += [each.result("reminder") for each in self.ended if name in each.selected]
            if "window" in listed(message, "can") and not self.ends:
                self.ends = self.rerun = True
        elif kind == "busy" and self.round:
            opened = self.tick - len(self.round.history)
            self.round.suspect |= int(message["tick"]) <= opened < self.tick
        elif kind == "burst" and message["sink"] == ID and self.enlist(name, id):
            if int(message["tick"]) == self.tick:
                self.bursts.append((name, message))
            elif self.round and int(message["round"]) == self.round.number:
                self.round.note_late(name, int(message["slot"]))

    def enlist(self, name, id):
        owner = self.owners.setdefault(name, id)
        if owner != id:
            if self.replaced.get(id) == owner:
                self.refused.add(owner)
            self.owners[name], self.replaced[owner], self.rerun = id, id, True
        return True

    def broadcast(self, lines=(), seconds=0.0, clock="timed", extra=""):
        self.tick += 1
        extra += f" refused={','.join(self.refused)}" * bool(self.refused)
        header = f"v=1 sink={ID} tick={self.tick} clock={clock}{extra}"
        self.client.publish("sink/slot", "\n".join([header, *lines, *self.news]))
        self.bursts, self.news = [], []
        self.client.listen(seconds)

    def play(self, number):
        self.round = None
        while not (self.round and self.round.status):
            if self.rerun or not self.round:
                self.round, self.rerun = Round(number, int(setting("nodes")), patience=4), False
            self.broadcast(self.round.lines(self.ends), SLOT)
            if not self.rerun:
                self.round.close_slot(self.bursts)
        self.ended.append(self.round)
        self.news.append(self.round.result())

    def run(self):
        self.client.listen(0.1)
        for number in range(ROUNDS):
            self.play(number)
            if PAUSE or number == ROUNDS - 1:
                self.broadcast(seconds=PAUSE)
        self.broadcast(extra=" end=1")
        self.client.listen(600)
