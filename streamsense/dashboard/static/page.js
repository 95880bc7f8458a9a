// Puts summaries on the page. Whatever a sensor sent goes in through textContent.
import { age, follow, shifted } from "./link.js";
import { drawChart, drawWaterfall, rowAt } from "./plots.js";
import * as words from "./words.js";

const LOST = 1.5; // seconds without a summary
const ORIGINS = new Map([["live", "Receiver"], ["sim", "Simulation"], ["replay", "Replay"]]);
const TONES = new Map([["healthy", "good"], ["suspect", "bad"], ["excluded", "bad"]]);
const chosen = new Map(); // by sensor: the number of the channel in the chart
let view = null;

function put(node, text, tone = "") {
  if (node.textContent !== text) node.textContent = text;
  if ((node.dataset.tone ?? "") !== tone) node.dataset.tone = tone;
}

function mark(node, name, value) {
  if (node.getAttribute(name) !== String(value)) node.setAttribute(name, value);
}

/** Give `parent` one copy of a template for each item. */
function list(parent, template, items, fill) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  while (parent.children.length < items.length) {
    parent.append(document.getElementById(template).content.firstElementChild.cloneNode(true));
  }
  items.forEach((item, k) => fill(parent.children[k], item));
}

function current(channel, elapsed) {
  if (elapsed < channel.valid_for || (channel.verdict === "unknown" && elapsed < LOST)) return channel;
  const since = channel.verdict === "unknown" ? channel.since : view.time + channel.valid_for;
  return { ...channel, verdict: "unknown", reason: elapsed < LOST ? "expired" : "no_connection", since };
}

function showTile(tile, channel, elapsed, many) {
  const [name, verdict, since, duty] = tile.children, reason = channel.reason && words.reason(channel.reason);
  const lasted = `for ${words.duration(view.time + elapsed - channel.since)}`;
  const members = channel.verdict !== "unknown" && channel.sensors?.length && `from ${channel.sensors.join(", ")}`;
  const began = `since ${words.clock(channel.since)}`;
  mark(tile, "data-verdict", channel.verdict);
  mark(tile, "title", words.joined(words.place(channel), channel.label, reason, began, members));
  put(name, words.joined(words.place(channel), !many && channel.label));
  put(verdict, channel.verdict);
  put(since, many ? words.joined(lasted.slice(4), reason || channel.label) : `${lasted}, ${began}`);
  put(duty, reason || words.joined(channel.duty !== null && `duty cycle ${words.percent(channel.duty)}`, members));
}

function showHealth(card, status, heard) {
  put(card.querySelector("h3"), heard ? "Health" : "Health when last heard");
  list(card.querySelector("ul"), "antenna", Object.entries(status?.health ?? {}), (node, [number, health]) =>
    put(node, `Antenna ${number} ${health}`, heard ? TONES.get(health) : ""));
  const counter = (name, value, bad) => [name, words.count(value), bad && value ? "bad" : ""];
  const figures = status && [
    typeof status.sensitivity === "number" && ["Sensitivity", `${status.sensitivity.toFixed(1)} dB SNR, flat fading`],
    typeof status.sensitivity_dbm === "number" && ["As a level", `${status.sensitivity_dbm.toFixed(1)} dBm in a channel`],
    ["Load", `${words.percent(status.load)} of a core`],
    status.counters.received && counter("Dropped snapshots", status.counters.dropped, true),
    status.counters.received && counter("Lost snapshots", status.counters.lost),
    counter("Decisions", status.counters.windows),
    counter("Decisions not sent", status.counters.shed, true),
    ["Uptime", words.duration(status.uptime)],
  ];
  list(card.querySelector("dl"), "figure", (figures ?? []).filter(Boolean), (node, [name, value, tone]) => {
    put(node.firstElementChild, name);
    put(node.lastElementChild, value, tone);
  });
}

function showSensor(section, sensor, elapsed, redraw) {
  const find = (selector) => section.querySelector(selector), { status } = sensor, settings = status?.settings;
  const channels = sensor.channels.map((channel) => current(channel, elapsed));
  const heard = elapsed < Math.min(LOST, sensor.valid_for), many = channels.length > 12;
  const choose = (channel) => {
    if (channel) chosen.set(sensor.name, channel.channel);
    render(true);
  };
  if (!chosen.has(sensor.name) && channels.some((each) => each.verdict === "occupied")) {
    chosen.set(sensor.name, channels.reduce((a, b) => (b.statistic > a.statistic ? b : a)).channel);
  }
  const shown = channels.find((each) => each.channel === chosen.get(sensor.name)) ?? channels[0];
  const tally = (verdict) => `${channels.filter((each) => each.verdict === verdict).length} ${verdict}`;
  section.classList.toggle("silent", !heard);
  put(find("h2"), sensor.name);
  put(find(".heard"), heard ? "Sensing" : status?.running === false ? "Stopped" : "Silent", heard ? "good" : "bad");
  put(find(".origin"), ORIGINS.get(sensor.origin) ?? sensor.origin);
  put(find(".tally"), channels.length > 1 ? words.joined(...["occupied", "idle", "unknown"].map(tally)) : "");
  put(find(".about"), words.joined(
    status?.sensors?.length ? `Fuses ${status.sensors.join(", ")}` : status?.source,
    settings?.antennas && (settings.antennas === 1 ? "one antenna" : `${settings.antennas} antennas`),
    settings?.rate && words.hertz(settings.rate, "S/s"),
    settings?.window && `window ${words.count(settings.window)}`,
    settings && settings.antennas !== 1 && `Pfa ${settings.pfa}`,
  ));
  const notices = (status?.notices ?? []).map((notice) => notice.text);
  list(find(".notices"), "remark", heard ? [...notices, ...sensor.uncovered.map(words.uncovered)] : [], put);
  find(".tiles").classList.toggle("many", many);
  list(find(".tiles"), "tile", channels, (tile, channel) => {
    showTile(tile, channel, elapsed, many);
    mark(tile, "aria-pressed", channel === shown);
    tile.onclick = () => choose(channel);
  });
  showHealth(find(".health"), status, heard);
  find(".wide").hidden = !shown;
  if (!shown || !redraw) return;

  const steps = elapsed < LOST ? 0 : Math.floor(elapsed / view.scale.step);
  const rows = channels.map((channel) => ({ ...channel, cells: shifted(channel.cells, steps) }));
  const fresh = heard && shown.verdict !== "unknown" && shown.statistic !== null;
  put(find(".reading"), words.joined(
    words.place(shown),
    fresh && `T ${shown.statistic.toFixed(1)}, threshold ${shown.threshold.toFixed(1)}`,
    shown.duty !== null && `duty cycle ${words.percent(shown.duty)}`,
  ));
  drawWaterfall(find(".waterfall"), rows, rows[channels.indexOf(shown)], view.scale);
  drawChart(find(".chart"), shifted(shown.peaks, steps), view.scale);
  find(".waterfall").onclick = (click) => choose(channels[rowAt(click.offsetY, channels.length)]);
}

function render(redraw) {
  if (!view) return;
  const elapsed = age(view), lost = elapsed >= LOST, notice = document.getElementById("notice");
  const heard = view.sensors.filter((sensor) => elapsed < sensor.valid_for).length;
  const wanted = Math.max(view.endpoints, view.sensors.length), live = !lost && heard === wanted;
  const link = lost ? "No connection" : live ? "Live" : `${heard} of ${wanted} heard`;
  put(document.getElementById("link"), link, live ? "good" : "bad");
  put(notice, lost ? "The dashboard does not answer, so every state is unknown. This page keeps trying."
    : view.full ? "There were more sensors or channels than one dashboard shows. Some were left out."
    : view.sensors.length < wanted ? "Waiting for a sensor. Check that it is running, and its endpoint and keys." : "");
  notice.hidden = !notice.textContent;
  list(document.getElementById("sensors"), "sensor", view.sensors, (section, sensor) =>
    showSensor(section, sensor, elapsed, redraw || lost));
  list(document.getElementById("events"), "event", view.events, (row, event) => {
    const [time, verdict, where] = row.children;
    mark(row, "data-verdict", event.verdict);
    put(time, words.clock(event.time));
    put(verdict, event.verdict);
    put(where, words.joined(event.sensor, words.place(event), event.label, event.reason && words.reason(event.reason)));
  });
}

let timer;
function tick(redraw) {
  clearTimeout(timer);
  render(redraw);
  const elapsed = view ? age(view) : 0, channels = view?.sensors.flatMap((sensor) => sensor.channels) ?? [];
  const left = channels.map((channel) => channel.valid_for - elapsed).filter((seconds) => seconds > 0);
  timer = setTimeout(tick, 1000 * Math.min(0.5, ...left), false); // wakes as the first state expires
}

follow((next) => {
  const redraw = next.column !== view?.column;
  view = next;
  tick(redraw);
});
document.addEventListener("visibilitychange", () => tick(true));
