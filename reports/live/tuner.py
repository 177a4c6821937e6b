"""Which run on a broker is watched. `relaysplit run` picks a random id, so it must be found."""

from typing import Any

from ...protocol.wire.broadcast import decode_broadcast
from ...protocol.wire.topics import DEFAULT_RUN, Topics, unescape
from .observer import Observer
from .recent import Recent

# A run that has opened no slot for this long gives way to one that does.
IDLE_SECONDS = 10.0
MOST_OTHERS = 5


class Tuner:
    """Hands the messages of one run to an `Observer`: those of `run`, or of the first it hears."""

    def __init__(self, run: str | None, root: str) -> None:
        self._root = root
        self._fixed = run is not None
        self._heard = False
        self._others: Recent[str, float] = Recent(MOST_OTHERS)
        self._tune(run or DEFAULT_RUN)
        topics = self.observer.topics
        self.subscriptions = [
            topic if run else f"{root}/+/{topic.removeprefix(self._prefix)}"
            for topic in (topics.slot, topics.record, topics.relays)
        ]

    def receive(self, topic: str, payload: bytes, now: float) -> None:
        """Raises BadMessage."""
        if not topic.startswith(self._prefix):
            word, _, rest = topic.removeprefix(f"{self._root}/").partition("/")
            if self._heard and rest != "sink/slot":
                return
            run = unescape(word)
            if self._heard and not self._gives_way(payload, now):
                self._others.put(run, now)
                return
            self._tune(run)
        self._heard = True
        self.observer.receive(topic, payload, now)

    def snapshot(self, now: float) -> dict[str, Any]:
        others = sorted(run for run, at in self._others.items() if now - at < IDLE_SECONDS)
        known = self._fixed or self._heard
        return self.observer.snapshot(now) | {"others": others} | ({} if known else {"run": None})

    def _tune(self, run: str) -> None:
        self.observer = Observer(Topics(run, self._root))
        self._prefix = self.observer.topics.slot.removesuffix("sink/slot")
        self._others.pop(run, None)

    def _gives_way(self, broadcast: bytes, now: float) -> bool:
        current = self.observer
        if current.sink_at is None:
            return True
        idle = current.ended or current.round_at is None or now - current.round_at > IDLE_SECONDS
        return idle and bool(decode_broadcast(broadcast).openings)
