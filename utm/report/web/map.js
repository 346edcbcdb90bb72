// The map, in metres. What stands still is drawn into Leaflet's tiles, and what moves on one canvas above them.

const INK = "#22262b", RED = "#c62828", PICKED = "#e67e00", WIND = "#00796b";
const MODE_COLOURS = {
  climb: "#0f9d8a", cruise: "#1455b8", descent: "#8a6d1d", hold: "#8a6d1d", landing: "#8a6d1d",
  leader: "#8e24aa", follower: "#d481e6", faulty: "#c62828", avoiding: "#ff5722", rejoining: "#f2b705",
};
const HEIGHT_RAMP = [[22, 48, 122], [20, 121, 184], [15, 157, 138], [124, 181, 24]];
const TRAIL_S = 12, RESERVED_AHEAD_S = 15, CLICK_PX = 12, WIND_ARROW_PX = 40;

function vehicleColour(run, state, flight, at) {
  if (flight.status === "other") return "#000000";
  return state.colour === "mode" ? MODE_COLOURS[at.mode] : heightColour(run, at.z);
}

function heightColour(run, z) {
  const low = run.altitudes[0], high = run.altitudes.at(-1);
  if (z < (run.band?.[0] ?? low) - 1 - run.verticalBound) return "#7d838b";
  const place = Math.min(Math.max((z - low) / (high - low || 1), 0), 0.999) * (HEIGHT_RAMP.length - 1), k = Math.floor(place);
  return `rgb(${HEIGHT_RAMP[k].map((value, c) => Math.round(value + (place - k) * (HEIGHT_RAMP[k + 1][c] - value)))})`;
}

// A view is where the corner of a canvas lies, and its pixels to a metre.
function trace(context, view, shape) {
  context.beginPath();
  for (const [first, end] of shape.runs) {
    for (let k = first; k < end; k++) {
      context[k === first ? "moveTo" : "lineTo"]((shape.x[k] - view.west) * view.scale, (view.north - shape.y[k]) * view.scale);
    }
  }
}

function paint(context, view, shape, { fill, stroke, width = 1, dash = [] }) {
  trace(context, view, shape);
  if (fill) {
    context.fillStyle = fill;
    context.fill("evenodd");
  }
  if (stroke) {
    Object.assign(context, { strokeStyle: stroke, lineWidth: width, lineCap: "round", lineJoin: "round" });
    context.setLineDash(dash);
    context.stroke();
  }
}

// An arrow and its speed at each of the wind's places, for the time that is nearest to `t`.
function paintWind(context, view, wind, t) {
  const gaps = wind.times.map((time) => Math.abs(time - t));
  const vectors = wind.vectors[gaps.indexOf(Math.min(...gaps))];
  Object.assign(context, { strokeStyle: WIND, fillStyle: WIND, lineWidth: 1.5, font: "11px sans-serif", textAlign: "center" });
  context.setLineDash([]);
  wind.places.forEach(([x, y], k) => {
    const [east, north] = vectors[k];
    const speed = Math.hypot(east, north);
    const half = (WIND_ARROW_PX * speed) / (wind.strongest || 1) / 2;
    context.save();
    context.translate((x - view.west) * view.scale, (view.north - y) * view.scale);
    context.fillText(speed.toFixed(1), 0, WIND_ARROW_PX / 2 + 6);
    context.rotate(Math.atan2(-north, east));
    context.stroke(new Path2D(`M${-half},0 H${half} m-6,-4 l6,4 l-6,4`));
    context.restore();
  });
}

function sharpCanvas(canvas, width, height) {
  const ratio = window.devicePixelRatio || 1;
  [canvas.width, canvas.height] = [width * ratio, height * ratio];
  const context = canvas.getContext("2d");
  context.scale(ratio, ratio);
  return context;
}

function tiled({ shapes, styleOf }, zIndex) {
  const Layer = L.GridLayer.extend({
    createTile({ x, y, z }) {
      const tile = document.createElement("canvas"), context = sharpCanvas(tile, 512, 512), scale = 2 ** z, side = 512 / scale;
      const view = { west: x * side, north: -y * side, scale }, rim = 8 / scale;
      for (const shape of shapes) {
        const [west, south, east, north] = shape.box;
        if (east < view.west - rim || west > view.west + side + rim || south > view.north + rim || north < view.north - side - rim) continue;
        paint(context, view, shape, styleOf(shape));
      }
      return tile;
    },
  });
  return new Layer({ tileSize: 512, minZoom: -12, maxZoom: 4, zIndex });
}

function pictured(picture, zIndex) {
  const [west, south, east, north] = picture.box;
  return L.imageOverlay(picture.url, [[south, west], [north, east]], { pane: "tilePane", zIndex });
}

// What stands still, from the bottom up, by its name: a picture with its box, or shapes with their style.
function stillLayers(run) {
  const routes = run.moving.filter((flight) => flight.status !== "other").map((flight) => flight.route);
  const faint = Math.min(Math.max(3 / Math.sqrt(routes.length), 0.04), 0.45);
  const isTall = (shape) => run.buildings.tops[shape.number] + run.clearance > run.altitudes[0];
  const isOverhead = (shape) => run.zones.overhead[shape.number];
  const drawn = (shapes, styleOf) => (shapes.length ? { shapes, styleOf } : null);
  const layers = {
    Cost: run.cost,
    Hills: run.hills,
    Water: drawn(run.water.shapes, () => ({ fill: "#d3e6f2", stroke: "#7fa6bf" })),
    Airports: drawn(run.airports.shapes, () => ({ fill: run.cost?.airport, stroke: "#9a6a2f", dash: [5, 4] })),
    Buildings: drawn(run.buildings.shapes, (shape) => ({ fill: isTall(shape) ? "#6b6760" : "#cfccc6" })),
    ...run.impact,
    "Quiet areas": drawn(run.quiet.shapes, () => ({ fill: "#2e7d3218", stroke: "#2e7d32", dash: [2, 4] })),
    Zones: drawn(run.zones.shapes, (shape) => (isOverhead(shape) ? { stroke: "#c6282866" } : { fill: "#e5393540", stroke: RED })),
    "Protected area": drawn(run.protected.shapes, () => ({ fill: "#8fd6a4", stroke: "#1b7a43" })),
    Highways: drawn(run.highways, () => ({ stroke: "#8e44ad38", width: 8 })),
    Routes: drawn(routes, () => ({ stroke: `rgba(60, 80, 110, ${faint})` })),
  };
  return Object.entries(layers).filter(([, layer]) => layer);
}

class TrafficMap {
  constructor(run, state) {
    Object.assign(this, { run, state });
    const map = (this.map = L.map("map", {
      crs: L.CRS.Simple, minZoom: -12, maxZoom: 4, zoomSnap: 0.25, zoomAnimation: false, fadeAnimation: false, attributionControl: false,
    }));
    this.frame(run.flights.flatMap((flight) => [...(flight.pads ?? []), ...(flight.pads && flight.route ? corners(flight.route) : [])]));
    L.control.scale({ imperial: false }).addTo(map);
    this.layers = Object.fromEntries(stillLayers(run).map(([name, layer], place) => [name, (layer.url ? pictured : tiled)(layer, place)]));
    this.canvas = L.DomUtil.create("canvas", "traffic", map.getContainer());
    map.on("move zoom resize", () => this.draw());
    // Leaflet notices only the window. With a stale size the canvas is stretched, and vehicles seem to leave their routes.
    new ResizeObserver(() => map.invalidateSize()).observe(map.getContainer());
  }

  frame(points) {
    this.map.fitBounds(L.latLngBounds(points.map(([x, y]) => [y, x])), { padding: [24, 24], maxZoom: 1, animate: false });
  }

  goTo(x, y) {
    this.map.setView([y, x], Math.max(this.map.getZoom(), 0), { animate: false });
  }

  show(name, shown) {
    this.state.shown[name] = shown;
    if (this.layers[name]) this.map[shown ? "addLayer" : "removeLayer"](this.layers[name]);
    this.draw();
  }

  get airborne() {
    return this.run.moving.filter((flight) => flight.start <= this.state.t && this.state.t <= flight.end);
  }

  get closuresInForce() {
    return this.run.closures.shapes.filter(({ number }) => this.run.times[number][0] <= this.state.t && this.state.t <= this.run.times[number][1]);
  }

  // The nearest vehicle, or else route, or else the zones there.
  pick({ lng: x, lat: y }) {
    const { run, state } = this, reach = CLICK_PX / 2 ** this.map.getZoom();
    const nearest = (flights, gapTo, most) => flights.map((flight) => [gapTo(flight), flight]).filter(([gap]) => gap < most).sort((a, b) => a[0] - b[0])[0]?.[1];
    const near = ({ route: { box } }) => box[0] - reach < x && x < box[2] + reach && box[1] - reach < y && y < box[3] + reach;
    const flight =
      nearest(this.airborne, (each) => { const at = stateAt(run, each, state.t); return Math.hypot(at.x - x, at.y - y); }, reach) ??
      (state.shown.Routes ? nearest(run.moving.filter(near), (each) => distanceToLine(each.route, x, y), reach / 2) : undefined);
    const within = (layer, shapes) => shapes.filter((shape) => isInside(shape, x, y)).map(({ number }) => [layer.names[number], limitsText(layer, number)]);
    return { flight, zones: [...within(run.zones, run.zones.shapes), ...within(run.closures, this.closuresInForce)] };
  }

  draw() {
    const { run, state, map } = this, size = map.getSize(), corner = map.containerPointToLatLng([0, 0]);
    const context = sharpCanvas(this.canvas, size.x, size.y), view = { west: corner.lng, north: corner.lat, scale: 2 ** map.getZoom() };
    const airborne = this.airborne, dot = airborne.length > 300 ? 2.5 : 4;
    const disc = ({ x, y }, radius, { fill, stroke, width = 1 }) => {
      context.beginPath();
      context.arc((x - view.west) * view.scale, (view.north - y) * view.scale, radius, 0, 2 * Math.PI);
      context.setLineDash([]);
      Object.assign(context, { fillStyle: fill ?? "transparent", strokeStyle: stroke ?? "transparent", lineWidth: width });
      context.fill();
      context.stroke();
    };
    const stretch = (table, first, end) => ({ x: table.x, y: table.y, runs: [[first, end]] });

    if (run.wind && state.shown[windLayerName(run)]) paintWind(context, view, run.wind, state.t);
    if (state.shown.Zones) for (const shape of this.closuresInForce) paint(context, view, shape, { fill: "#e5393530", stroke: RED, dash: [6, 4] });
    for (const flight of state.shown.Reservations ? airborne : []) {
      if (!flight.radius || state.t >= (flight.gave_way_s ?? Infinity)) continue;
      const at = stateAt(run, flight, state.t, run.planned), end = Math.min(at.row + RESERVED_AHEAD_S / run.step + 1, flight.first + flight.count);
      paint(context, view, stretch(run.planned, at.row + 1, end), { stroke: "#1479b822", width: 2 * flight.radius * view.scale });
      disc(at, flight.radius * view.scale, { fill: "#1479b830", stroke: "#1479b8" });
    }
    if (state.shown.Incidents) for (const incident of run.incidents) disc(incident, Math.abs(incident.t - state.t) < 3 ? 14 : 3, { stroke: RED, width: 1.5 });
    const chosen = state.flight;
    if (chosen?.route) paint(context, view, chosen.route, { stroke: PICKED, width: 3 });
    if (chosen?.pads) {
      const [x, y] = [0, 1].map((axis) => chosen.pads.map((pad) => pad[axis]));
      if (!chosen.route) paint(context, view, { x, y, runs: [[0, 2]] }, { stroke: PICKED, width: 2, dash: [6, 6] });
      [0, 1].forEach((end) => disc({ x: x[end], y: y[end] }, 6, { fill: end ? PICKED : "#fff", stroke: PICKED, width: 2 }));
    }
    for (const flight of airborne) {
      const at = stateAt(run, flight, state.t), other = flight.status === "other";
      const colour = vehicleColour(run, state, flight, at);
      paint(context, view, stretch(run.motion, Math.max(at.row - Math.ceil(TRAIL_S / run.step), flight.first), at.row + 1), { stroke: colour, width: 1.5 });
      disc(at, dot + other, { fill: colour, stroke: "#fff" });
      if (flight === chosen) disc(at, 10, { stroke: PICKED, width: 3 });
    }
    return airborne.length;
  }
}

function windLayerName(run) {
  return `Wind at ${run.wind?.altitude} m, m/s`;
}

function limitsText(layer, number) {
  const limit = (side) => `${layer[side][number]} m${layer[`${side}_ref`][number] === "AMSL" ? " above the sea" : ""}`;
  return layer.upper[number] === null ? `from ${limit("lower")} up` : `${limit("lower")} to ${limit("upper")}`;
}

function corners({ box }) {
  return [box.slice(0, 2), box.slice(2)];
}
