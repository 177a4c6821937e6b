"""The stand-in sink that follows. Its threshold is always -inf, which costs many reports."""

from mqtt import Client
from search import SELECT
from words import ID, fields, listed, setting

MARGIN = float(setting("margin", 0))
BAND = MARGIN / 4


class Follower:
    def __init__(self):
        self.term, self.number = "", 0
        # Each name's id, its last reported metric, and the names that have places.
        self.ids, self.metrics, self.winners = {}, {}, set()
        self.client = Client(["relay/+/+"], self.hear, self.stop(1), self.begin)

    def term_of(self, connection):
        return f"{ID}-{connection}"

    def stop(self, connection):
        return "sink/follow", f"v=1 term={self.term_of(connection)} stop=1"

    def begin(self):
        self.term = self.term_of(self.client.connections)
        self.client.will = self.stop(self.client.connections + 1)
        self.metrics, self.winners = {}, set()
        self.order("", " ask=all")

    def order(self, name, more=""):
        self.number += 1
        more += f" place={self.ids[name]}" if name in self.winners else ""
        start = f"v=1 term={self.term} follow=0 order={self.number} threshold=-inf band={BAND}"
        self.client.publish(f"sink/follow/{name}".rstrip("/"), start + more)

    def forget(self, name):
        self.metrics.pop(name, None)
        self.winners.discard(name)

    def hear(self, topic, text):
        *_, name, what = topic.split("/")
        said = fields(text)
        if what == "hello" and "follow" in listed(said, "can"):
            self.forget(name)
            self.order(name, " ask=all")
        elif what == "bye" and self.ids[name] == said["id"]:
            self.forget(name)
        elif what == "report" and said["term"] == self.term:
            self.ids[name] = said["id"]
            self.metrics.pop(name, None)
            if "metric" in said:
                self.metrics[name] = float(said["metric"])
        self.review()

    def review(self):
        def worth(name):
            return self.metrics[name] + (MARGIN - 2 * BAND) * (name in self.winners)

        before, self.winners = self.winners, set(sorted(self.metrics, key=worth)[-SELECT:])
        for name in before ^ self.winners:
            self.order(name)

    def run(self):
        while True:
            self.client.listen(1)
