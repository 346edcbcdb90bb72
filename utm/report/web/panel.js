// The player, the lists and the details. Users' text only ever enters the page as text nodes.

const ROWS_AT_ONCE = 100;
const INCIDENT_WORDS = {
  loss_of_separation: "lost separation from", zone: "entered", building: "hit", clearance: "came too near", reservation_departure: "was",
  terrain: "hit", height: "was", loss_by_failure: "lost separation, after a failure, from", entry_by_failure: "had failed, and met",
};
const $ = (id) => document.getElementById(id);

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function swatch([label, fill]) {
  return element("span", { className: "swatch" }, element("i", { style: `background: ${fill}` }), label);
}

function clockText(t) {
  if (t >= 1e9) return new Date(1000 * t).toISOString().slice(11, 19);
  const whole = Math.floor(Math.abs(t)), two = (value) => String(Math.floor(value)).padStart(2, "0");
  return `${t < 0 ? "-" : ""}${Math.floor(whole / 3600)}:${two((whole / 60) % 60)}:${two(whole % 60)}`;
}

class Explorer {
  constructor(run) {
    this.run = run;
    this.state = { t: run.start, playing: false, colour: "altitude", flight: null, shown: {}, solid: false, stretch: Number($("stretch").value), rows: ROWS_AT_ONCE };
    $("loading").remove();
    this.view = new TrafficMap(run, this.state);
    this.view.map.on("click", ({ latlng }) => {
      const { flight, zones } = this.view.pick(latlng);
      if (flight || !zones.length) this.select(flight);
      else this.describeZones(zones);
    });
    this.buildPlayer();
    this.buildDimensions();
    this.buildLayers();
    this.buildLists();
    this.setColour("altitude");
    this.setTime(run.start + (run.end - run.start) * 0.4);
  }

  buildPlayer() {
    Object.assign($("time"), { min: this.run.start, max: this.run.end, oninput: () => this.setTime(Number($("time").value)) });
    $("play").onclick = () => this.play(!this.state.playing);
    $("colour").onchange = () => this.setColour($("colour").value);
  }

  buildDimensions() {
    $("solid").onclick = () => this.setSolid(!this.state.solid);
    $("stretch").onchange = () => {
      this.state.stretch = Number($("stretch").value);
      this.draw();
    };
  }

  // Switches between the flat map and three dimensions. The first needs no WebGL, and stays if that fails.
  async setSolid(solid) {
    const { run, state } = this, button = $("solid");
    button.disabled = true;
    $("scene").hidden = !solid;
    try {
      if (solid && !this.scene && !hasWebGL()) throw new Error("This browser has no WebGL.");
      if (solid) this.scene ??= await Scene.open(run, state, (flight) => this.select(flight));
    } catch (error) {
      $("scene").hidden = true;
      return Object.assign(button, { textContent: "3D needs WebGL", title: error.message });
    }
    state.solid = solid;
    $("stretch").hidden = !solid;
    button.disabled = false;
    button.setAttribute("aria-pressed", solid);
    const seen = this.view.map.getBounds().pad(-0.2);
    if (solid) this.scene.frame([[seen.getWest(), seen.getSouth()], [seen.getEast(), seen.getNorth()]]);
    this.draw();
  }

  // Returns how many are in the air.
  draw() {
    if (!this.state.solid) return this.view.draw();
    const { airborne, closuresInForce } = this.view;
    this.scene.draw(airborne, closuresInForce);
    return airborne.length;
  }

  setTime(t) {
    $("time").value = this.state.t = Math.min(Math.max(t, this.run.start), this.run.end);
    $("clock").textContent = `${clockText(this.state.t)}, ${this.draw()} up`;
  }

  play(playing) {
    cancelAnimationFrame(this.nextFrame);
    this.state.playing = playing;
    $("play").textContent = playing ? "Pause" : "Play";
    if (!playing) return;
    if (this.state.t >= this.run.end) this.setTime(this.run.start);
    let before = null;
    const advance = (now) => {
      this.setTime(this.state.t + (Math.min(now - (before ?? now), 200) / 1000) * Number($("speed").value));
      before = now;
      if (this.state.t >= this.run.end) this.play(false);
      else this.nextFrame = requestAnimationFrame(advance);
    };
    this.nextFrame = requestAnimationFrame(advance);
  }

  setColour(colour) {
    const { run } = this, used = new Set(run.motion.mode), every = Math.ceil(run.altitudes.length / 8);
    const entries = colour === "mode"
      ? run.modes.filter((mode, k) => used.has(k) && mode !== "hold" && mode !== "landing").map((mode) => [mode, MODE_COLOURS[mode]])
      : [["lower", heightColour(run, -9)], ...run.altitudes.filter((_, k) => k % every === 0).map((z) => [`${z} m`, heightColour(run, z)])];
    if (run.flights.some((flight) => flight.status === "other")) entries.push(["other aircraft", "#000"]);
    $("legend").replaceChildren(...entries.map(swatch));
    this.state.colour = colour;
    this.draw();
  }

  buildLayers() {
    const { run, view } = this;
    const present = { ...view.layers, Zones: view.layers.Zones ?? run.times.length, Reservations: run.moving.some((flight) => flight.radius), Incidents: run.incidents.length, [windLayerName(run)]: run.wind };
    for (const name of Object.keys(present).filter((each) => present[each])) {
      const box = element("input", { type: "checkbox", checked: !run.impact[name], onchange: () => this.show(name, box.checked) });
      $("layers").append(element("label", {}, box, ` ${name}`));
      this.show(name, box.checked);
    }
  }

  show(name, shown) {
    this.view.show(name, shown);
    const explained = Object.entries(this.run.impact).filter(([each]) => this.state.shown[each]);
    $("keys").replaceChildren(...explained.flatMap(([, picture]) => picture.key.map(swatch)));
    this.draw();
  }

  buildLists() {
    const { run } = this, flightRow = (flight, note) => ({ title: flight.id, note, words: flight.operator ?? "", open: () => this.jumpTo(flight) });
    const flown = run.moving.filter((flight) => flight.status !== "other").sort((a, b) => (b.delay_s ?? 0) - (a.delay_s ?? 0));
    const aborted = flown.filter((flight) => flight.status === "aborted").map((flight) => flightRow(flight, `Aborted. ${flight.reason}`));
    this.lists = {
      Incidents: run.incidents.map((incident) => ({
        title: `${incident.flight} ${INCIDENT_WORDS[incident.kind]} ${incident.other}`,
        note: clockText(incident.t) + (incident.distance_m === null ? "" : `, ${Math.floor(incident.distance_m * 10) / 10} m apart`),
        words: "",
        open: () => this.jumpTo(run.byId.get(incident.flight), incident),
      })).concat(aborted),
      Denied: run.flights.filter((flight) => flight.status === "denied").map((flight) => flightRow(flight, flight.reason)),
      Flights: flown.map((flight) => flightRow(flight, `Leaves ${clockText(flight.start)}, ${flight.delay_s === null ? "aborted" : `${flight.delay_s} s late`}`)),
    };
    for (const [name, rows] of Object.entries(this.lists)) {
      $("tabs").append(element("button", { type: "button", name, onclick: () => this.list(name) }, `${name} (${rows.length.toLocaleString("en")})`));
    }
    $("search").oninput = () => this.list(this.state.list);
    this.list(Object.keys(this.lists).find((name) => this.lists[name].length));
  }

  list(name, count = ROWS_AT_ONCE) {
    this.state.list = name;
    for (const tab of $("tabs").children) tab.setAttribute("aria-pressed", tab.name === name);
    const wanted = $("search").value.toLowerCase(), rows = this.lists[name].filter((row) => `${row.title} ${row.words}`.toLowerCase().includes(wanted));
    const buttons = rows.slice(0, count).map((row) => element("button", { type: "button", onclick: row.open }, row.title, element("small", {}, row.note)));
    if (rows.length > count) buttons.push(element("button", { type: "button", onclick: () => this.list(name, 4 * count) }, `Show more of ${rows.length.toLocaleString("en")}`));
    $("list").replaceChildren(...(rows.length ? buttons : [element("p", { className: "quiet" }, "None.")]));
  }

  jumpTo(flight, incident) {
    this.play(false);
    if (incident) this.view.goTo(incident.x, incident.y);
    else this.view.frame(flight.route ? corners(flight.route) : flight.pads);
    if (this.state.solid) this.scene.frame(incident ? [[incident.x, incident.y]] : flight.route ? corners(flight.route) : flight.pads);
    this.setTime(incident?.t ?? flight.start ?? flight.requested_departure_s);
    this.select(flight);
    $("map").scrollIntoView({ block: "nearest" });
  }

  select(flight) {
    this.state.flight = flight;
    this.draw();
    if (!flight) return $("details").replaceChildren();
    const known = (value, text) => (value === null || value === undefined || value === "" ? null : text(value));
    const link = (name) => (this.run.byId.has(name) ? element("button", { type: "button", onclick: () => this.jumpTo(this.run.byId.get(name)) }, name) : ` ${name}`);
    const facts = {
      Status: [flight.status === "other" ? "other aircraft" : flight.status, flight.history].filter(Boolean).join(", "),
      Operator: known(flight.operator, String),
      "Asked to leave": known(flight.requested_departure_s, clockText),
      Flew: known(flight.start, () => `${clockText(flight.start)} to ${clockText(flight.end)}`),
      Route: known(flight.distance_m, (metres) => `${(metres / 1000).toFixed(2)} km at ${flight.altitude_m} m`),
      Delay: known(flight.delay_s, (seconds) => `${seconds} s, ${flight.ground_delay_s} s of it on the ground`),
      Alone: known(flight.alone_s, (seconds) => `${seconds} s, ${(flight.alone_m / 1000).toFixed(2)} km`),
      Energy: known(flight.energy_wh, (used) => `${used.toFixed(0)} Wh, ${Math.floor(100 * flight.battery_left)}% of the battery left`),
      "Ground risk": known(flight.expected_fatalities, (deaths) => `${flight.ground_risk_class ? `class ${flight.ground_risk_class}` : "outside SORA"}, ${deaths.toExponential(1)} deaths`),
      "Held up by": flight.causes?.length ? element("span", {}, ...flight.causes.map(link)) : null,
      "Gave way at": known(flight.gave_way_s, clockText),
      "Losses of separation": flight.losses_of_separation ? String(flight.losses_of_separation) : null,
    };
    this.describe(flight.id, flight.reason ?? "", Object.entries(facts).filter(([, value]) => value !== null));
    if (flight.route && flight.status !== "other") {
      const key = element("figcaption", {}, ...profileKey(this.run).map(swatch));
      $("details").querySelector("table").before(element("figure", {}, drawProfile(this.run, flight), key));
    }
  }

  describeZones(zones) {
    this.select(null);
    this.describe("Closed here", "", zones);
  }

  describe(title, note, facts) {
    const rows = facts.map(([label, value]) => element("tr", {}, element("th", {}, label), element("td", {}, value)));
    $("details").replaceChildren(element("h2", {}, title), element("p", {}, note), element("table", {}, ...rows));
  }
}

loadRun().then((run) => {
  window.explorer = new Explorer(run);
  document.body.dataset.ready = "true";
});
