// Unpacks what utm/report/replay.py packed, and answers where a vehicle is.

// The content of an element that holds gzipped data in base 64.
function unpacked(id) {
  const text = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

async function loadRun() {
  const buffer = await unpacked("data").arrayBuffer();
  const length = new Int32Array(buffer, 0, 1)[0];
  const run = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
  const numbers = new Int32Array(buffer, 4 + length);

  function column([start, count]) {
    const values = new Float32Array(count);
    for (let k = 0, sum = 0; k < count; k++) values[k] = (sum += numbers[start + k]) / 10;
    return values;
  }

  for (const table of [run.motion, run.planned]) for (const name in table) table[name] = column(table[name]);
  for (const name of ["water", "airports", "buildings", "zones", "closures", "protected", "quiet"]) {
    const layer = run[name], x = column(layer.x), y = column(layer.y), owners = column(layer.owners);
    const shapes = new Map();
    let first = 0;
    column(layer.counts).forEach((count, ring) => {
      if (!shapes.has(owners[ring])) shapes.set(owners[ring], { number: owners[ring], x, y, runs: [] });
      shapes.get(owners[ring]).runs.push([first, (first += count)]);
    });
    layer.shapes = [...shapes.values()].map(boxed);
  }
  for (const name of ["tops", "roofs"]) run.buildings[name] = column(run.buildings[name]);
  if (run.relief) run.relief.heights = column(run.relief.heights);
  run.highways = run.highways.map((line) => boxed({ x: line.map((p) => p[0]), y: line.map((p) => p[1]), runs: [[0, line.length]] }));

  run.moving = run.flights.filter((flight) => flight.count);
  let first = 0;
  for (const flight of run.moving) {
    flight.first = first;
    flight.route = boxed({ flight, x: run.motion.x, y: run.motion.y, runs: [[first, (first += flight.count)]] });
  }
  run.byId = new Map(run.flights.map((flight) => [flight.id, flight]));
  run.start = run.flights.reduce((t, flight) => Math.min(t, flight.start ?? flight.requested_departure_s, flight.requested_departure_s ?? Infinity), Infinity);
  run.end = run.flights.reduce((t, flight) => Math.max(t, flight.end ?? flight.requested_departure_s), run.start + 1);
  return run;
}

function boxed(shape) {
  const box = (shape.box = [Infinity, Infinity, -Infinity, -Infinity]);
  for (const [first, end] of shape.runs) {
    for (let k = first; k < end; k++) {
      box[0] = Math.min(box[0], shape.x[k]);
      box[1] = Math.min(box[1], shape.y[k]);
      box[2] = Math.max(box[2], shape.x[k]);
      box[3] = Math.max(box[3], shape.y[k]);
    }
  }
  return shape;
}

function stateAt(run, flight, t, table = run.motion) {
  const since = Math.min(Math.max(t, flight.start), flight.end) - flight.start;
  const k = Math.min(Math.floor(since / run.step), flight.count - 2), row = flight.first + k;
  const share = (since - k * run.step) / Math.min(run.step, flight.end - flight.start - k * run.step);
  const along = (values) => values[row] + share * (values[row + 1] - values[row]);
  return { x: along(table.x), y: along(table.y), z: along(run.motion.z), mode: run.modes[run.motion.mode[row]], row };
}

function isInside(shape, x, y) {
  let inside = false;
  for (const [first, end] of shape.runs) {
    for (let k = first; k < end - 1; k++) {
      const [ax, ay, bx, by] = [shape.x[k], shape.y[k], shape.x[k + 1], shape.y[k + 1]];
      if (ay > y !== by > y && x < ax + ((y - ay) * (bx - ax)) / (by - ay)) inside = !inside;
    }
  }
  return inside;
}

function distanceToLine(shape, x, y) {
  let least = Infinity;
  for (let k = shape.runs[0][0]; k < shape.runs[0][1] - 1; k++) {
    const gap = L.LineUtil.pointToSegmentDistance({ x, y }, L.point(shape.x[k], shape.y[k]), L.point(shape.x[k + 1], shape.y[k + 1]));
    least = Math.min(least, gap);
  }
  return least;
}
