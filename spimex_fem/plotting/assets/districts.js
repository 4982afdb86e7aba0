// Outlines and names over a map.

const MOST_NAMES = 150;

class Districts {
  static async unpack(data) {
    const [x, y] = await Promise.all(data.corners.map(unpackPositions));
    const anchors = await Promise.all(data.anchors.map(unpackPositions));
    const [ends, owners] = await Promise.all([data.ringEnds, data.ringOwners].map(unpackIntegers));
    const areas = data.names.map((name, number) => ({
      name, number, rings: [], anchor: anchors.map((axis) => axis[number]),
      west: Infinity, east: -Infinity,
    }));
    ends.forEach((end, ring) => {
      const area = areas[owners[ring]], start = ring ? ends[ring - 1] : 0;
      const [west, east] = rangeOf(x.subarray(start, end));
      area.rings.push([start, end]);
      area.west = Math.min(area.west, west);
      area.east = Math.max(area.east, east);
    });
    return new Districts(x, y, areas);
  }

  constructor(x, y, areas) {
    this.byNumber = [...areas];
    // Wide districts get their names first.
    areas.sort((a, b) => b.east - b.west - (a.east - a.west));
    Object.assign(this, { x, y, areas });
    this.picture = document.createElement("canvas");
  }

  /** Draw them once for this view, so that playing does not. */
  fitTo(view) {
    const ratio = devicePixelRatio;
    Object.assign(this.picture, { width: view.width * ratio, height: view.height * ratio });
    this.fitted = { ratio, scale: view.scale, offset: view.offset };
    const context = this.picture.getContext("2d");
    context.scale(ratio, ratio);
    context.lineJoin = "round";
    // A light line on a dark one shows on any colour.
    for (const [strokeStyle, lineWidth] of [["#0004", 2], ["#fffb", 0.8]]) {
      Object.assign(context, { strokeStyle, lineWidth });
      for (const area of this.areas) this.outline(context, view, area);
    }
    this.drawNames(context, view);
  }

  draw(context, view) {
    const { ratio, scale, offset } = this.fitted, { width, height } = this.picture;
    const [left, top] = [0, 1].map((axis) => view.toPixel(-offset[axis] / scale[axis], axis));
    const growth = view.scale[0] / scale[0] / ratio;
    context.drawImage(this.picture, left, top, width * growth, height * growth);
  }

  outline(context, view, area) {
    this.trace(context, view, area);
    context.stroke();
  }

  trace(context, view, area) {
    context.beginPath();
    for (const [start, end] of area.rings) {
      context.moveTo(view.toPixel(this.x[start], 0), view.toPixel(this.y[start], 1));
      for (let k = start + 1; k < end; k++) {
        context.lineTo(view.toPixel(this.x[k], 0), view.toPixel(this.y[k], 1));
      }
    }
  }

  /** Only names that fit their district and hide no other. Zooming in shows more. */
  drawNames(context, view) {
    Object.assign(context, {
      font: "600 10px system-ui, sans-serif", textAlign: "center", textBaseline: "middle",
      fillStyle: "#fff", strokeStyle: "#1b1f24b0", lineWidth: 2.5,
    });
    const placed = [];
    for (const { name, anchor, west, east } of this.areas) {
      const [x, y] = anchor.map((coordinate, axis) => view.toPixel(coordinate, axis));
      if (!name || !view.holds([x, y]) || placed.length === MOST_NAMES) continue;
      const width = context.measureText(name).width;
      const hides = (other) =>
        Math.abs(other.x - x) < (other.width + width) / 2 + 8 && Math.abs(other.y - y) < 18;
      if (width > 1.2 * (east - west) * view.scale[0] || placed.some(hides)) continue;
      placed.push({ x, y, width });
      context.strokeText(name, x, y);
      context.fillText(name, x, y);
    }
  }

  /** The district whose outline is nearest, if within `reach`. Nodes on a coast lie in none. */
  near([px, py], reach) {
    const { x, y } = this;
    let nearest;
    for (const area of this.areas) {
      for (const [start, end] of area.rings) {
        for (let k = start + 1; k < end; k++) {
          const dx = x[k - 1] - x[k], dy = y[k - 1] - y[k], u = px - x[k], v = py - y[k];
          const along = Math.max(0, Math.min((u * dx + v * dy) / (dx * dx + dy * dy), 1));
          const distance = Math.hypot(u - along * dx, v - along * dy);
          if (distance < reach) [nearest, reach] = [area, distance];
        }
      }
    }
    return nearest;
  }

  /** The narrowest district that holds a point: a ray from there crosses its rings oddly often. */
  at([px, py]) {
    const { x, y } = this;
    return this.areas.findLast(({ rings, west, east }) => {
      if (px < west || px > east) return false;
      let isInside = false;
      for (const [start, end] of rings) {
        for (let k = start + 1; k < end; k++) {
          if (y[k] > py === y[k - 1] > py) continue;
          const crossing = x[k] + ((py - y[k]) * (x[k - 1] - x[k])) / (y[k - 1] - y[k]);
          if (px < crossing) isInside = !isInside;
        }
      }
      return isInside;
    });
  }
}
