// The state of the run in words: the header, the notices, the main figures and the warnings.

import { byId, classify, fill, make, write } from "./dom.js";
import { counted, duration, listed, number, roughly } from "./words.js";

const IDLE_SECONDS = 5;

export function showStatus(state, reachable, paused) {
  const [label, tone, advice] = condition(state, reachable);
  write(byId("status"), !paused ? label : tone === "good" ? "Paused" : `Paused · ${label}`);
  classify(byId("status"), paused && tone === "good" ? "" : tone);
  const notices = advice ? [{ text: advice, tone }] : [];
  if (state) {
    const run = state.run === null ? "" : `run ${state.run} on `;
    write(byId("where"), run + state.broker.place);
    notices.push(...remarks(state));
  }
  const empty = () => make("p", "", "", make("strong"), make("span"));
  fill(byId("notices"), notices, empty, (node, { name, text, tone = "" }) => {
    classify(node, `notice ${tone}`);
    write(node.firstChild, name ?? "");
    write(node.lastChild, name ? ` ${text}` : text);
  });
}

// A label, its tone, and a sentence if the label needs one.
function condition(state, reachable) {
  const kept = "The page keeps what was heard.";
  if (!reachable) {
    const label = state?.ended ? "The run has ended" : "No watcher";
    return [label, state?.ended ? "" : "bad", `relaysplit watch has stopped, or cannot be reached. ${kept}`];
  }
  if (!state) return ["Loading", ""];
  const { trouble } = state.broker;
  if (state.ended) return ["The run has ended", "", trouble && `The broker has gone too. ${kept}`];
  if (trouble) {
    const more = state.sink_heard === null ? "" : ` ${kept}`;
    return ["No broker", "bad", `There is no connection to the broker: ${trouble}. The watcher keeps trying.${more}`];
  }
  if (state.sink_heard === null) {
    const causes = "If one is running, it may have another --run or --topic-root, or this login may not read its topics.";
    return ["Waiting for a sink", "", `The broker answers, but no sink has been heard yet. ${causes}`];
  }
  if (state.round_heard !== null && state.round_heard < IDLE_SECONDS) return ["Live", "good"];
  if (state.sink_heard >= IDLE_SECONDS) {
    return ["Silent", "", `The sink was last heard ${duration(state.sink_heard)} ago. It may be idle, or it may have stopped.`];
  }
  return [state.round_heard === null ? "Waiting for a round" : "No new slot", ""];
}

function remarks({ findings, broker, others, unreadable }) {
  return [
    ...findings.map(([name, text]) => ({ name, text, tone: "bad" })),
    broker.gaps && { text: `The watcher has had to connect again ${counted(broker.gaps, "time")}, so its counts have gaps.` },
    others.length && { text: `Also on this broker: ${listed(others, others.length, 5)}. To watch one of those runs, give --run.` },
    unreadable && { text: `${counted(unreadable, "message")} could not be read.` },
  ].filter(Boolean);
}

export function showFigures({ relays, fleet, statuses, lengths, rates, lockstep, sink, in_flight }) {
  const gone = relays.filter((relay) => relay.gone).length;
  write(byId("relay-count"), number(relays.length + fleet.unnamed));
  const clock = !sink ? "" : lockstep ? "in lockstep" : "in timed slots";
  write(byId("relay-note"), parts(clock, gone && `${number(gone)} gone`));

  const ended = Object.entries(statuses);
  write(byId("round-count"), number(ended.reduce((total, [, count]) => total + count, 0)));
  const troubled = ended.filter(([status]) => status !== "ok").map(([status, count]) => `${number(count)} ${status}`);
  const flight = in_flight > 1 && `up to ${in_flight} at once`;
  write(byId("round-note"), parts(sink && `${roughly(rates.rounds)} a second`, flight, ...troubled));

  write(byId("mean"), lengths.mean === null ? "–" : number(lengths.mean, 2));
  write(byId("mean-note"), lengths.theory ? `theory ${number(lengths.theory.mean, 2)}` : "");

  write(byId("rate"), roughly(rates.sink + rates.relays));
  write(byId("rate-note"), `${roughly(rates.sink)} of them from the sink`);
  const top = Math.max(...rates.history, 1);
  byId("history").setAttribute("points", rates.history.map((count, x) => `${x},${20 - (20 * count) / top}`).join(" "));
}

const parts = (...texts) => texts.filter(Boolean).join(" · ");

export function showWarnings({ warnings }) {
  const empty = () => make("li", "", "", make("time"), make("span"));
  fill(byId("warnings"), [...(warnings ?? [])].reverse(), empty, (item, [when, text]) => {
    write(item.firstChild, new Date(1000 * when).toLocaleTimeString("en-GB"));
    write(item.lastChild, text);
  });
  const unheard = "None can be seen so far. Warnings cross the wire only when relaysplit’s own sink hands rounds to a collector.";
  write(byId("warnings-note"), !warnings ? unheard : warnings.length ? "" : "None since the watcher joined.");
}
