// A flight's height profile: its true height against the distance flown, over the ground, the roofs, the band and the zones.

const PROFILE = { width: 330, height: 150, left: 34, right: 6, top: 6, bottom: 18 };
const PROFILE_STEP_M = 4;

// The flight's samples, and more between them, so that no narrow building is stepped over.
function stationsOf(run, flight) {
  const { x, y, z, ground } = run.motion, stations = [];
  let along = 0;
  for (let row = flight.first; row < flight.first + flight.count; row++) {
    const next = Math.min(row + 1, flight.first + flight.count - 1);
    const length = Math.hypot(x[next] - x[row], y[next] - y[row]), parts = Math.max(Math.ceil(length / PROFILE_STEP_M), 1);
    const inCruise = !["climb", "descent", "hold", "landing"].includes(run.modes[run.motion.mode[row]]);
    for (let part = 0; part < parts; part++) {
      const share = part / parts, at = (values) => values[row] + share * (values[next] - values[row]);
      const t = flight.start + (row - flight.first + share) * run.step;
      stations.push({ along: along + (inCruise ? share * length : 0), t, x: at(x), y: at(y), ground: at(ground), height: at(ground) + at(z) });
    }
    if (inCruise) along += length;
  }
  return stations;
}

// For each shape that the flight passes over or under, each unbroken stretch of stations at which it does.
function stretchesOver(shapes, stations, counts = () => true) {
  const stretches = [];
  const route = boxed({ x: stations.map(({ x }) => x), y: stations.map(({ y }) => y), runs: [[0, stations.length]] }).box;
  for (const shape of shapes) {
    const [west, south, east, north] = shape.box;
    if (west > route[2] || east < route[0] || south > route[3] || north < route[1]) continue;
    let current = null;
    for (const station of stations) {
      const { x, y } = station;
      const isOver = west <= x && x <= east && south <= y && y <= north && counts(shape, station) && isInside(shape, x, y);
      if (isOver && !current) stretches.push((current = { number: shape.number, stations: [] }));
      if (isOver) current.stations.push(station);
      else current = null;
    }
  }
  return stretches;
}

function drawProfile(run, flight) {
  const { width, height, left, right, top, bottom } = PROFILE, stations = stationsOf(run, flight);
  const length = Math.max(stations.at(-1).along, 1), [floor, ceiling] = run.band ?? [0, 0];
  const lowest = stations.reduce((least, each) => Math.min(least, each.ground), Infinity) - 5;
  const highest = stations.reduce((most, each) => Math.max(most, each.height + 25, each.ground + ceiling + 10), -Infinity);
  const across = (along) => left + (along / length) * (width - left - right);
  const up = (z) => top + ((highest - Math.min(Math.max(z, lowest), highest)) / (highest - lowest)) * (height - top - bottom);

  const canvas = Object.assign(document.createElement("canvas"), { id: "profile", role: "img", ariaLabel: "Height profile" });
  const context = sharpCanvas(canvas, width, height);
  function between(some, lower, upper, colour) {
    context.beginPath();
    for (const each of some) context.lineTo(across(each.along) - 0.25, up(upper(each)));
    for (const each of some.toReversed()) context.lineTo(across(each.along) + 0.25, up(lower(each)));
    context.fillStyle = colour;
    context.fill();
  }
  function zones(layer, stretches) {
    for (const { number, stations: some } of stretches) {
      const limit = (side) => (each) => (layer[side][number] ?? Infinity) + (layer[`${side}_ref`][number] === "AGL" ? each.ground : 0);
      between(some, limit("lower"), limit("upper"), "#e5393555");
    }
  }

  if (run.band) between(stations, (each) => each.ground + floor, (each) => each.ground + ceiling, "#dcecf7");
  zones(run.zones, stretchesOver(run.zones.shapes, stations));
  const inForce = ({ number }, { t }) => run.times[number][0] <= t && t <= run.times[number][1];
  zones(run.closures, stretchesOver(run.closures.shapes, stations, inForce));
  for (const { number, stations: some } of stretchesOver(run.buildings.shapes, stations)) {
    between(some, (each) => each.ground, () => run.buildings.roofs[number], "#6b6760");
  }
  between(stations, () => lowest, (each) => each.ground, "#cdbb97");
  context.beginPath();
  for (const each of stations) context.lineTo(across(each.along), up(each.height));
  Object.assign(context, { strokeStyle: PICKED, lineWidth: 2, lineJoin: "round" });
  context.stroke();

  Object.assign(context, { fillStyle: "#5c636b", font: "11px system-ui, sans-serif", textAlign: "right", textBaseline: "middle" });
  const step = [20, 50, 100, 200, 500, 1000].find((each) => (highest - lowest) / each < 5) ?? 2000;
  for (let z = Math.ceil(lowest / step) * step; z < highest; z += step) context.fillText(z + 0, left - 4, up(z));
  context.fillText(`${(length / 1000).toFixed(1)} km`, width - right, height - bottom / 2);
  context.textAlign = "left";
  context.fillText(run.hills ? "Metres above the sea" : "Metres above the ground", left, height - bottom / 2);
  return canvas;
}

function profileKey(run) {
  return [["flight", PICKED], ["ground", "#cdbb97"], ["roofs", "#6b6760"], ...(run.band ? [["band", "#b9d8ee"]] : []), ["zones", "#e5393588"]];
}
