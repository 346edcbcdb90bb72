// The view in three dimensions, by deck.gl. It shows the same state as the flat map, whose layers colour its ground.

const TEXTURE_PX = 2048, ZONE_HEADROOM_M = 60, TILT_DEG = 32, TURN_DEG = -20;
// These stand up from the ground, and so are not painted on it.
const SOLID_LAYERS = ["Buildings", "Routes"];

function hasWebGL() {
  return Boolean(document.createElement("canvas").getContext("webgl2"));
}

function rgba(colour, alpha = 255) {
  const parts = colour.startsWith("#") ? colour.match(/\w\w/g).map((part) => parseInt(part, 16)) : colour.match(/\d+/g).map(Number);
  return [...parts.slice(0, 3), alpha];
}

class Scene {
  // `onPick` is given the flight that was clicked, if any.
  static async open(run, state, onPick) {
    document.body.append(Object.assign(document.createElement("script"), { textContent: await unpacked("packed-deck").text() }));
    const ground = stillLayers(run).filter(([name]) => !SOLID_LAYERS.includes(name));
    const pictures = new Map(ground.filter(([, layer]) => layer.url).map(([name, layer]) => [name, Object.assign(new Image(), { src: layer.url })]));
    await Promise.all([...pictures.values()].map((picture) => picture.decode()));
    return new Scene(run, state, ground, pictures, onPick);
  }

  constructor(run, state, ground, pictures, onPick) {
    Object.assign(this, { run, state, ground, pictures, kept: new Map(), container: document.getElementById("scene") });
    this.deck = new deck.Deck({
      parent: this.container,
      views: new deck.OrbitView({ orbitAxis: "Z", fovy: 35, near: 0.02, far: 200 }),
      initialViewState: { target: [0, 0, 0], zoom: 0 },
      controller: { dragMode: "rotate" },
      pickingRadius: CLICK_PX / 2,
      onClick: ({ object }) => onPick(object?.flight),
      onAfterRender: () => (this.container.dataset.drawn = Number(this.container.dataset.drawn ?? 0) + 1),
    });
  }

  // Looks at a rectangle of the map, given by its corners.
  frame(points) {
    const [[west, east], [south, north]] = [0, 1].map((axis) => points.reduce(([low, high], point) => [Math.min(low, point[axis]), Math.max(high, point[axis])], [Infinity, -Infinity]));
    const x = (west + east) / 2, y = (south + north) / 2, across = Math.max(Math.hypot(east - west, north - south), 400);
    const pixels = Math.min(this.container.clientWidth, 1.9 * this.container.clientHeight);
    const target = [x, y, this.state.stretch * (groundAt(this.run, x, y) + this.run.altitudes[0] / 2)];
    const angles = { rotationX: TILT_DEG, rotationOrbit: TURN_DEG, minRotationX: 2, maxRotationX: 90 };
    // A view that deck.gl has seen before is ignored, so each gets its own number.
    this.deck.setProps({ initialViewState: { target, zoom: Math.log2(pixels / across), minZoom: -10, maxZoom: 4, ...angles, turn: (this.turn = (this.turn ?? 0) + 1) } });
  }

  // What `make` returns, made again only when one of the `inputs` has changed.
  remembered(name, inputs, make) {
    const before = this.kept.get(name);
    if (!before || inputs.some((input, k) => input !== before.inputs[k])) this.kept.set(name, { inputs, value: make() });
    return this.kept.get(name).value;
  }

  texture() {
    const [width, height] = this.run.size, scale = TEXTURE_PX / Math.max(width, height), view = { west: 0, north: height, scale };
    const canvas = Object.assign(document.createElement("canvas"), { width: Math.round(width * scale), height: Math.round(height * scale) });
    const context = canvas.getContext("2d");
    context.fillStyle = "#f7f5f0";
    context.fillRect(0, 0, canvas.width, canvas.height);
    for (const [name, layer] of this.ground.filter(([each]) => this.state.shown[each])) {
      if (layer.url) {
        const [west, south, east, north] = layer.box;
        context.drawImage(this.pictures.get(name), west * scale, (height - north) * scale, (east - west) * scale, (north - south) * scale);
      } else for (const shape of layer.shapes) paint(context, view, shape, layer.styleOf(shape));
    }
    return canvas;
  }

  draw(airborne, closures) {
    this.deck.setProps({ layers: [...this.city(), ...this.traffic(airborne), ...this.tube(), ...this.zones(closures)] });
  }

  city() {
    const { run, state: { stretch, shown } } = this;
    return [
      meshLayer("ground", this.remembered("ground", [stretch], () => groundMesh(run, stretch)), {
        texture: this.remembered("texture", this.ground.map(([name]) => shown[name]), () => this.texture()),
        getColor: [255, 255, 255],
      }),
      prismLayer("buildings", this.remembered("buildings", [stretch], () => buildingSolids(run, stretch)), {
        visible: Boolean(shown.Buildings),
        getFillColor: ({ isTall }) => (isTall ? [150, 144, 134] : [232, 229, 222]),
        material: { ambient: 0.55, diffuse: 0.45, specularColor: [0, 0, 0] },
      }),
    ];
  }

  zones(closures) {
    const { run, state: { stretch, shown } } = this, ceiling = (run.band?.[1] ?? run.altitudes.at(-1)) + ZONE_HEADROOM_M;
    const inForce = closures.map(({ number }) => number);
    const timed = this.remembered("closures", [stretch, inForce.join()], () => zoneSolids(run, run.closures, stretch, ceiling).filter(({ number }) => inForce.includes(number)));
    const style = { visible: Boolean(shown.Zones), getFillColor: rgba(RED, 45), material: false, parameters: SEE_THROUGH };
    return [prismLayer("zones", this.remembered("zones", [stretch], () => zoneSolids(run, run.zones, stretch, ceiling)), style), prismLayer("closures", timed, style)];
  }

  traffic(airborne) {
    const { run, state } = this, { stretch, shown } = state, line = { billboard: true, widthUnits: "pixels", getPath: ({ path }) => path };
    const vehicles = airborne.map((flight) => {
      const at = stateAt(run, flight, state.t), point = [at.x, at.y, stretch * (at.z + run.motion.ground[at.row])];
      const path = [...flownPath(run, Math.max(at.row - Math.ceil(TRAIL_S / run.step), flight.first), at.row, stretch), point];
      return { flight, point, path, colour: rgba(vehicleColour(run, state, flight, at)) };
    });
    const dots = { billboard: true, radiusUnits: "pixels", lineWidthUnits: "pixels", stroked: true, getPosition: ({ point }) => point };
    const incidents = this.remembered("incidents", [stretch], () => run.incidents.map(({ x, y, z }) => ({ point: [x, y, stretch * (z + groundAt(run, x, y))] })));
    const faint = Math.min(Math.max(700 / Math.sqrt(run.moving.length), 12), 130);
    return [
      new deck.PathLayer({ id: "trails", data: vehicles, ...line, getWidth: 2, getColor: ({ colour }) => colour }),
      new deck.ScatterplotLayer({
        id: "vehicles", data: vehicles, ...dots, pickable: true, getFillColor: ({ colour }) => colour,
        getRadius: ({ flight }) => (flight === state.flight ? 7 : airborne.length > 300 ? 3 : 4.5),
        getLineColor: ({ flight }) => (flight === state.flight ? rgba(PICKED) : [255, 255, 255]), getLineWidth: 1.2,
      }),
      new deck.ScatterplotLayer({ id: "incidents", data: incidents, ...dots, visible: Boolean(shown.Incidents), filled: false, getRadius: 6, getLineColor: rgba(RED), getLineWidth: 2 }),
      new deck.PathLayer({
        id: "routes", data: this.remembered("routes", [stretch], () => routePaths(run, stretch)), ...line, visible: Boolean(shown.Routes),
        pickable: true, getWidth: 1, getColor: [60, 80, 110, faint], parameters: SEE_THROUGH,
      }),
    ];
  }

  // The chosen flight's track, within the tube that was reserved for it.
  tube() {
    const { run, state: { flight, stretch, shown } } = this;
    if (!flight?.route) return [];
    const track = this.remembered("track", [flight, stretch], () => [flownPath(run, flight.first, flight.first + flight.count - 1, stretch)]);
    const meshes = this.remembered("tube", [flight, stretch], () => (flight.radius ? tubeMeshes(run, flight, stretch) : []));
    return [
      new deck.PathLayer({ id: "track", data: track, getPath: (path) => path, billboard: true, widthUnits: "pixels", getWidth: 2, getColor: rgba(PICKED) }),
      ...meshes.map((mesh, part) => meshLayer(`tube ${part}`, mesh, { visible: Boolean(shown.Reservations), getColor: rgba(PICKED, 70), parameters: SEE_THROUGH })),
    ];
  }
}

const SEE_THROUGH = { depthWriteEnabled: false };
const UNLIT = { ambient: 0.88, diffuse: 0.12, specularColor: [0, 0, 0] };
const ONE = [0];

function meshLayer(id, mesh, style) {
  return new deck.SimpleMeshLayer({ id, mesh, data: ONE, getPosition: [0, 0, 0], material: UNLIT, ...style });
}

function prismLayer(id, data, style) {
  return data.length > 0 && new deck.SolidPolygonLayer({ id, data, extruded: true, getPolygon: ({ polygon }) => polygon, getElevation: ({ height }) => height, ...style });
}
