"""The stand-in sink on the quiet clock. It is told n and the slot, so it takes no roll call."""

from mqtt import Client
from search import PAUSE, ROUNDS, Round
from words import ID, fields, listed, right_version, setting

SLOT = float(setting("slot_ms", 0)) / 1e3
PARALLEL = int(setting("parallel") or 1)


class QuietSink:
    def __init__(self):
        self.tick, self.rounds, self.rerun, self.ends = 0, {}, False, False
        self.queue, self.parallel = list(range(ROUNDS)), set()  # The ids that list `parallel`.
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
            if "parallel" in listed(message, "can"):
                self.enlist(name, id)
                self.parallel.add(id)
            self.news += [each.result("reminder") for each in self.ended if name in each.selected]
            if "window" in listed(message, "can") and not self.ends:
                self.ends = self.rerun = True
        elif kind == "busy":
            for round in self.rounds.values():
                opened = self.tick - len(round.history)
                round.suspect |= int(message["tick"]) <= opened < self.tick
        elif kind == "burst" and message["sink"] == ID and self.enlist(name, id):
            if int(message["tick"]) == self.tick:
                self.bursts.append((name, message))
            elif round := self.rounds.get(int(message["round"])):
                round.note_late(name, int(message["slot"]))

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

    def slot(self):
        if self.rerun:
            self.queue[:0], self.rounds, self.rerun = self.rounds, {}, False
        together = self.parallel and self.parallel >= set(self.owners.values())
        while self.queue and len(self.rounds) < (1 if not together else PARALLEL):
            number = self.queue.pop(0)
            self.rounds[number] = Round(number, int(setting("nodes")), patience=4)
        lines = [line for round in self.rounds.values() for line in round.lines(self.ends)]
        self.broadcast(lines, SLOT)
        if not self.rerun:
            for number, round in list(self.rounds.items()):
                round.close_slot([each for each in self.bursts if int(each[1]["round"]) == number])
            for number, round in list(self.rounds.items()):
                if round.status:
                    self.end(self.rounds.pop(number))

    def end(self, round):
        self.ended.append(round)
        self.news.append(round.result())
        if PAUSE or not (self.queue or self.rounds):
            self.broadcast(seconds=PAUSE)

    def run(self):
        self.client.listen(0.1)
        while self.queue or self.rounds:
            self.slot()
        self.broadcast(extra=" end=1")
        self.client.listen(600)
