// The history panel. It asks for its span by itself, apart from the live states, so that neither waits for the other.
import { list, mark, put } from "./dom.js";
import { showEvents } from "./events.js";
import { showRows } from "./history-rows.js";
import * as words from "./words.js";

const PAUSES = { minute: 1, hour: 2, day: 5, week: 10, month: 10 }; // seconds between questions, by span
const RETRY = 1; // seconds
const PATIENCE = 12; // seconds, a little more than the dashboard's own patience with its disk
const EVENTS_AT_FIRST = 100; // rows
const REMEMBERED = "streamsense-span";
const NO_ANSWER = "The dashboard does not answer.";

const panel = document.getElementById("history");
const find = (selector) => panel.querySelector(selector);

// What the user has asked to see. `channel` is the one whose events are listed, or null for all.
const wish = { span: rememberedSpan(), skip: 0, events: EVENTS_AT_FIRST, channel: null };
let shown = null; // the newest answer, with the wish that it answers
let asking = new AbortController();
let timer;

function rememberedSpan() {
  try {
    const span = localStorage.getItem(REMEMBERED);
    return Object.hasOwn(PAUSES, span) ? span : "hour";
  } catch {
    return "hour"; // the browser allows no storage
  }
}

function chooseSpan(span) {
  try {
    localStorage.setItem(REMEMBERED, span);
  } catch {
    // It is then chosen until the next reload.
  }
  want({ span, skip: 0, events: EVENTS_AT_FIRST });
}

function want(changes) {
  Object.assign(wish, changes);
  refresh();
}

/** Ask for what is wished, show it, and ask again after a pause. A question that is under way is given up. */
async function refresh() {
  clearTimeout(timer);
  asking.abort();
  if (document.hidden) return;
  const mine = new AbortController();
  asking = mine;
  const asked = { ...wish };
  const { answer, failure } = await ask(asked, mine);
  if (asking !== mine || document.hidden) return;
  timer = setTimeout(refresh, 1000 * (failure ? RETRY : PAUSES[asked.span]));
  if (answer) shown = { ...answer, asked };
  show(failure);
}

/** The dashboard's `answer`, or a sentence on its `failure`. */
async function ask({ span, skip, events, channel }, controller) {
  const query = new URLSearchParams({ span, skip, events });
  if (channel) query.set("channel", channel.id);
  const deadline = setTimeout(() => controller.abort(), 1000 * PATIENCE);
  try {
    const response = await fetch(`history?${query}`, { signal: controller.signal });
    if (response.ok) return { answer: await response.json() };
    const isOurs = response.headers.get("Content-Type")?.startsWith("text/plain");
    return { failure: isOurs ? (await response.text()).trim() : NO_ANSWER };
  } catch {
    return { failure: NO_ANSWER };
  } finally {
    clearTimeout(deadline);
  }
}

function show(failure) {
  panel.classList.toggle("old", Boolean(failure));
  list(find(".cautions"), "history-note", cautions(failure), put);
  if (!shown) return;

  const { span } = shown.asked;
  const chosenIsKnown = !wish.channel || wish.channel.began === shown.began;
  if (!chosenIsKnown) want({ channel: null }); // another history has its own ids
  mark(panel, "data-span", span);
  for (const button of panel.querySelectorAll(".spans button")) mark(button, "aria-pressed", button.value === span);
  for (const link of panel.querySelectorAll("a[download]")) mark(link, "href", `${link.dataset.path}?span=${span}`);
  put(find(".covers"), coverage(shown));
  showPages(shown);
  showRows(panel, shown, (channel) => {
    const isChosen = channel.id === wish.channel?.id;
    want({ channel: isChosen ? null : { ...channel, began: shown.began }, events: EVENTS_AT_FIRST });
  });
  showEvents(shown, want);
}

/** What is wrong with the history at present, and what was cut from the span that is shown. */
function cautions(failure) {
  const notes = [];
  if (failure) notes.push(shown ? `${failure} This history ends at ${words.clock(shown.time)}.` : failure);
  if (!shown) return notes;
  if (shown.trouble && !failure) {
    const missing = shown.behind === null ? "" : `Nothing after ${words.clock(shown.behind)} is in the history yet. `;
    notes.push(`${missing}${shown.trouble} The live states are not affected.`);
  }
  const why = `to keep the history within ${shown.size / 1e6} MB`;
  const { bins, gaps, channels } = shown.cuts;
  if (bins) notes.push(`The bins before ${words.clock(bins)} were dropped, ${why}.`);
  if (gaps) notes.push(`Outages before ${words.clock(gaps)} are no longer listed, ${why}.`);
  if (channels) notes.push(`Channels that were last heard before ${words.clock(channels)} were dropped, ${why}.`);
  if (shown.stepped_back) {
    notes.push("The dashboard's clock was set back. Where it passed a time twice, the bins hold both passes.");
  }
  return notes;
}

function coverage({ start, time, width, listened, on_disk: isOnDisk }) {
  const seconds = listened.reduce((sum, milliseconds) => sum + milliseconds, 0) / 1000;
  const isWhole = time - start - seconds < 0.5;
  return [
    `From ${words.clock(start)} to ${words.clock(time)}, in bins of ${words.length(width)}.`,
    isWhole ? "The dashboard listened throughout." : `It covers the ${words.length(seconds)} that were recorded.`,
    isOnDisk ? "" : "It is kept in memory, and a restart of the dashboard loses it: --history FILE keeps it.",
  ].join(" ").trim();
}

/** Say which channels are shown, if there are more than one answer holds. */
function showPages({ skip, channels, total, at_once: atOnce }) {
  const [previous, place, next] = find(".pages").children;
  const last = skip + channels.length;
  find(".pages").hidden = total <= atOnce;
  put(place, `Channels ${words.count(skip + 1)} to ${words.count(last)} of ${words.count(total)}`);
  previous.disabled = skip === 0;
  next.disabled = last >= total;
  previous.onclick = () => want({ skip: Math.max(0, skip - atOnce) });
  next.onclick = () => want({ skip: last });
}

for (const button of panel.querySelectorAll(".spans button")) button.onclick = () => chooseSpan(button.value);
document.addEventListener("visibilitychange", refresh);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", refresh);
refresh();
