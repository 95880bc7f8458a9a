// What is wrong, at the top of the page.
import { list, put } from "./dom.js";
import * as words from "./words.js";

export function showNotices(view) {
  const heard = view.sensors.filter((sensor) => sensor.heard);
  const wanted = Math.max(view.endpoints, view.sensors.length);
  const link = document.getElementById("link");
  if (view.lost) put(link, "No connection", "bad");
  else if (heard.length < wanted) put(link, `${heard.length} of ${wanted} heard`, "bad");
  else put(link, "Live", "good");

  const notice = document.getElementById("notice");
  put(notice, ownNotice(view));
  notice.hidden = !notice.textContent;

  const remarks = heard.flatMap((sensor) => [
    ...(sensor.status?.notices ?? []).map((each) => each.text),
    ...sensor.uncovered.map(words.uncovered),
  ]);
  list(document.querySelector(".notices"), "remark", remarks, put);
}

function ownNotice(view) {
  if (view.lost) return "The dashboard does not answer, so every state is unknown. This page keeps trying.";
  if (view.full) return "There were more sensors or channels than one dashboard shows. Some were left out.";
  if (view.sensors.length < view.endpoints) {
    return "Waiting for a sensor. Check that it is running, and its endpoint and keys.";
  }
  return "";
}
