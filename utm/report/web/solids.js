// The shapes of the 3D view, as meshes and paths. Lengths are in metres, and heights are true ones.

const MOST_ROUTE_POINTS = 150000, TUBE_SIDES = 12;

// The ground's height at a place, by the nearest node.
function groundAt({ relief }, x, y) {
  if (!relief) return 0;
  const [i, j] = [x, y].map((along, axis) => Math.min(Math.max(Math.round(along / relief.cell), 0), relief.shape[axis] - 1));
  return relief.heights[i * relief.shape[1] + j];
}

// Triangles between a grid of points that is listed column by column.
function gridMesh(columns, rows, positions, texCoords) {
  const indices = [];
  for (let i = 0; i < columns - 1; i++) {
    for (let j = 0; j < rows - 1; j++) {
      const here = i * rows + j, next = here + rows;
      indices.push(here, next, here + 1, here + 1, next, next + 1);
    }
  }
  const attributes = { positions: { size: 3, value: new Float32Array(positions) } };
  if (texCoords) attributes.texCoords = { size: 2, value: new Float32Array(texCoords) };
  return { attributes, indices: { size: 1, value: new Uint32Array(indices) } };
}

function groundMesh(run, stretch) {
  const { shape: [columns, rows], cell, heights } = run.relief ?? { shape: [2, 2], cell: Infinity, heights: [0, 0, 0, 0] };
  const [width, height] = run.size, positions = [], texCoords = [];
  for (let i = 0; i < columns; i++) {
    for (let j = 0; j < rows; j++) {
      const x = i && Math.min(i * cell, width), y = j && Math.min(j * cell, height);
      positions.push(x, y, stretch * heights[i * rows + j]);
      texCoords.push(x / width, 1 - y / height);
    }
  }
  return gridMesh(columns, rows, positions, texCoords);
}

// A shape's rings as polygons, with the height that `heightAt` gives each corner. A ring inside the one before is a hole.
function polygonsOf(shape, heightAt) {
  const polygons = [];
  let shell = null;
  for (const [first, end] of shape.runs) {
    const ring = [];
    for (let k = first; k < end; k++) ring.push([shape.x[k], shape.y[k], heightAt(shape.x[k], shape.y[k])]);
    if (shell && isInside(shell, shape.x[first], shape.y[first])) polygons.at(-1).push(ring);
    else {
      shell = { ...shape, runs: [[first, end]] };
      polygons.push([ring]);
    }
  }
  return polygons;
}

function buildingSolids(run, stretch) {
  return run.buildings.shapes.flatMap((shape) => {
    const [[first]] = shape.runs, roof = run.buildings.roofs[shape.number];
    const base = Math.min(groundAt(run, shape.x[first], shape.y[first]), roof - run.buildings.tops[shape.number]);
    const isTall = run.buildings.tops[shape.number] + run.clearance > run.altitudes[0];
    return polygonsOf(shape, () => stretch * base).map((polygon) => ({ polygon, height: stretch * (roof - base), isTall }));
  });
}

// Zones are drawn up to `ceiling` above the ground at most, and those that begin higher are left out.
function zoneSolids(run, layer, stretch, ceiling) {
  return layer.shapes.flatMap((shape) => {
    const { number, box: [west, south, east, north] } = shape, ground = groundAt(run, (west + east) / 2, (south + north) / 2);
    const above = (side) => layer[side][number] - (layer[`${side}_ref`][number] === "AMSL" ? ground : 0);
    const floor = Math.max(above("lower"), 0), top = layer.upper[number] === null ? ceiling : Math.min(above("upper"), ceiling);
    const floorAt = (x, y) => stretch * (floor + (floor && layer.lower_ref[number] === "AMSL" ? ground : groundAt(run, x, y)));
    return top > floor ? polygonsOf(shape, floorAt).map((polygon) => ({ polygon, height: stretch * (top - floor), number })) : [];
  });
}

function flownPoint({ motion }, row, stretch) {
  return [motion.x[row], motion.y[row], stretch * (motion.z[row] + motion.ground[row])];
}

// The rows from `first` to `last`, or every so many of them.
function flownPath(run, first, last, stretch, stride = 1) {
  const path = [];
  for (let row = first; row < last; row += stride) path.push(flownPoint(run, row, stretch));
  return [...path, flownPoint(run, last, stretch)];
}

function routePaths(run, stretch) {
  const stride = Math.max(Math.ceil(run.motion.x.length / MOST_ROUTE_POINTS), 2);
  return run.moving.map((flight) => ({ flight, path: flownPath(run, flight.first, flight.first + flight.count - 1, stretch, stride) }));
}

// All that a flight's reserved cylinder sweeps: a column over each pad, and between them a tube of rectangular section.
function tubeMeshes({ planned }, flight, stretch) {
  const { first, count, radius, halfHeight } = flight, last = first + count - 1;
  const isOver = (pad, row) => Math.hypot(planned.x[row] - planned.x[pad], planned.y[row] - planned.y[pad]) < 0.2;
  let start = first, end = last;
  while (start < last && isOver(first, start + 1)) start++;
  while (end > start && isOver(last, end - 1)) end--;

  function column(pad, top) {
    const positions = [];
    for (let side = 0; side <= 2 * TUBE_SIDES; side++) {
      const angle = (Math.PI * side) / TUBE_SIDES, x = planned.x[pad] + radius * Math.cos(angle), y = planned.y[pad] + radius * Math.sin(angle);
      positions.push(x, y, stretch * planned.height[pad], x, y, stretch * (planned.height[top] + halfHeight));
    }
    return gridMesh(2 * TUBE_SIDES + 1, 2, positions);
  }

  const positions = [];
  let heading = 0;
  for (let row = start; row <= end; row++) {
    const [before, after] = [Math.max(row - 1, start), Math.min(row + 1, end)];
    if (!isOver(before, after)) heading = Math.atan2(planned.y[after] - planned.y[before], planned.x[after] - planned.x[before]);
    for (const [left, up] of [[1, 1], [-1, 1], [-1, -1], [1, -1], [1, 1]]) {
      const aside = left * radius;
      positions.push(planned.x[row] - aside * Math.sin(heading), planned.y[row] + aside * Math.cos(heading), stretch * (planned.height[row] + up * halfHeight));
    }
  }
  return [column(first, start), column(last, end), ...(end > start ? [gridMesh(end - start + 1, 5, positions)] : [])];
}
