// The one word for how a sensor is doing. Only a sensor that gives verdicts and has no fault looks well.

const NOT_BELIEVED = ["clock", "late", "same_name"];
const ABSENCES = new Map([["stopped", "Stopped"], ["ended", "Finished"], ["failed", "Failed"], ["gone", "Gone"]]);

/** The sensor's `word` and `tone`. `isBlind` says that it runs, and that a fault keeps it from seeing anything. */
export function condition(sensor, view) {
  if (view.lost) return { word: "Out of reach", tone: "" };
  const alarms = view.alarms.filter((alarm) => alarm.sensor === sensor.name);
  const faults = alarms.filter((alarm) => alarm.level === "fault");
  if (!sensor.heard) {
    const absence = faults.find((fault) => ABSENCES.has(fault.reason));
    return { word: ABSENCES.get(absence?.reason) ?? "Silent", tone: "bad" };
  }
  if (faults.some((fault) => NOT_BELIEVED.includes(fault.reason))) return { word: "Not believed", tone: "bad" };
  if (lacksCalibration(sensor) && faults.length === 1) return { word: "Never idle", tone: "bad" };
  if (!hasVerdict(sensor)) {
    if (faults.length) return { word: "Not sensing", tone: "bad", isBlind: true };
    return { word: "No verdict", tone: alarms.length ? "warn" : "" };
  }
  if (faults.length) return { word: "Partly sensing", tone: "bad" };
  if (alarms.length) return { word: "Sensing, with a warning", tone: "warn" };
  return { word: "Sensing", tone: "good" };
}

/** Whether any of the sensor's channels is occupied or idle now. */
export const hasVerdict = (sensor) => sensor.channels.some((channel) => channel.verdict !== "unknown");

/** Whether the sensor has one antenna and no calibration, so that its only known windows are occupied ones. */
export const lacksCalibration = (sensor) => Boolean(sensor.status?.notices.some(({ reason }) => reason === "uncalibrated"));
