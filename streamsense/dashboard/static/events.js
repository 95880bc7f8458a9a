// The list of the latest changes of state.
import { list, mark, put } from "./dom.js";
import * as words from "./words.js";

export function showEvents(view) {
  list(document.getElementById("events"), "event", view.events, (row, event) => {
    const [time, verdict, where] = row.children;
    const reason = event.reason && words.reason(event.reason);
    mark(row, "data-verdict", event.verdict);
    put(time, words.clock(event.time));
    put(verdict, event.verdict);
    put(where, words.joined(event.sensor, words.place(event), event.label, reason));
  });
}
