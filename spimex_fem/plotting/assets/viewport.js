// Which part of the domain a canvas shows, and how the user moves it. Lengths are in CSS pixels.

const MOST_ZOOM = 2000;
const FONT = "12px system-ui, sans-serif";

class Viewport {
  /** `bounds` has the range of x, and of y unless the domain is a line. */
  constructor(canvas, bounds, { hasAxes, isStretched }) {
    Object.assign(this, { canvas, bounds, hasAxes, isStretched });
    this.isLine = bounds.length === 1;
    this.showAll();
  }

  showAll() {
    this.zoom = 1;
    this.centre = this.bounds.map(([low, high]) => (low + high) / 2);
  }

  /** Follow the canvas's size. Afterwards, pixel = offset + scale × coordinate on each axis. */
  measure() {
    this.width = Math.max(this.canvas.clientWidth, 150);
    this.height = Math.max(this.canvas.clientHeight, 150);
    const [left, right, bottom] = this.hasAxes ? [this.isLine ? 72 : 54, 50, 42] : [0, 0, 0];
    const top = this.hasAxes ? 16 : 0;
    const room = [this.width - left - right, this.height - top - bottom];
    const middle = [left + room[0] / 2, top + room[1] / 2];
    const sizes = this.bounds.map(([low, high]) => high - low);
    let fits = sizes.map((size, axis) => (room[axis] - (this.hasAxes ? 0 : 32)) / size);
    if (!this.isStretched) fits = fits.map(() => Math.min(...fits));
    const shown = room.map((length, axis) =>
      this.hasAxes && axis < sizes.length
        ? Math.min(length, sizes[axis] * fits[axis] * this.zoom)
        : length);
    this.frame = {
      left: middle[0] - shown[0] / 2, right: middle[0] + shown[0] / 2,
      top: middle[1] - shown[1] / 2, bottom: middle[1] + shown[1] / 2,
    };
    // The domain cannot be dragged out of sight.
    this.centre = this.bounds.map(([low, high], axis) => {
      const half = this.hasAxes ? shown[axis] / (2 * fits[axis] * this.zoom) : 0;
      return Math.max(low + half, Math.min(this.centre[axis], high - half));
    });
    this.scale = fits.map((fit, axis) => (axis ? -fit : fit) * this.zoom);
    this.offset = this.scale.map((scale, axis) => middle[axis] - scale * this.centre[axis]);
    this.canvas.classList.toggle("zoomed", this.zoom > 1);
  }

  toPixel(coordinate, axis) {
    return this.offset[axis] + this.scale[axis] * coordinate;
  }

  toPoint(pixel) {
    return this.scale.map((scale, axis) => (pixel[axis] - this.offset[axis]) / scale);
  }

  holds([x, y], slack = 0) {
    const { left, right, top, bottom } = this.frame;
    return left - slack <= x && x <= right + slack && top - slack <= y && y <= bottom + slack;
  }

  pan(pixels) {
    this.centre = this.centre.map((centre, axis) => centre - pixels[axis] / this.scale[axis]);
    this.measure();
  }

  /** The point at `pixel` stays where it is. */
  zoomBy(factor, pixel) {
    const zoom = Math.max(1, Math.min(this.zoom * factor, MOST_ZOOM));
    const fixed = pixel ? this.toPoint(pixel) : this.centre;
    this.centre = fixed.map((at, axis) => at + ((this.centre[axis] - at) * this.zoom) / zoom);
    this.zoom = zoom;
    if (zoom === 1) this.showAll();
    this.measure();
  }

  /** Call `moved()` when the view changes, and `pointed(pixel or null)` when the pointer does. */
  listen(moved, pointed) {
    const canvas = this.canvas, pressed = new Map();
    const pixelOf = (event) => {
      const corner = canvas.getBoundingClientRect();
      return [event.clientX - corner.left, event.clientY - corner.top];
    };
    canvas.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      canvas.setPointerCapture(event.pointerId);
      pressed.set(event.pointerId, pixelOf(event));
      pointed(pixelOf(event));
    });
    canvas.addEventListener("pointermove", (event) => {
      const now = pixelOf(event), before = pressed.get(event.pointerId);
      if (before) {
        pressed.delete(event.pointerId);
        const [other] = pressed.values();
        const gap = ([x, y]) => Math.hypot(x - other[0], y - other[1]) || 1;
        if (other) this.zoomBy(gap(now) / gap(before), other);
        else this.pan([now[0] - before[0], now[1] - before[1]]);
        pressed.set(event.pointerId, now);
        moved();
      }
      pointed(now);
    });
    for (const type of ["pointerup", "pointercancel"]) {
      canvas.addEventListener(type, (event) => pressed.delete(event.pointerId));
    }
    canvas.addEventListener("pointerleave", (event) => {
      if (event.pointerType !== "touch") pointed(null);
    });
    canvas.addEventListener("wheel", (event) => {
      if (this.zoom === 1 && event.deltaY >= 0) return; // Then the page scrolls on.
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoomBy(Math.exp(-pixels / 400), pixelOf(event));
      moved();
    }, { passive: false });
    canvas.addEventListener("keydown", (event) => {
      const shift = {
        ArrowLeft: [40, 0], ArrowRight: [-40, 0], ArrowUp: [0, 40], ArrowDown: [0, -40],
      }[event.key];
      const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
      if (!(shift || factor) || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      if (shift) this.pan(shift);
      else this.zoomBy(factor);
      moved();
    });
  }

  clip(context) {
    const { left, right, top, bottom } = this.frame;
    context.beginPath();
    context.rect(left, top, right - left, bottom - top);
    context.clip();
  }

  /** A frame with ticks. `vertical` gives the values at its bottom and top, for a line's graph. */
  drawAxes(context, names, vertical) {
    const { left, right, top, bottom } = this.frame;
    const [first, last] = [this.toPoint([left, bottom]), this.toPoint([right, top])];
    const [low, high] = vertical ?? [first[1], last[1]];
    Object.assign(context, { font: FONT, fillStyle: "#59616c", strokeStyle: "#8b939e", lineWidth: 1 });
    context.strokeRect(left, top, right - left, bottom - top);
    Object.assign(context, { textAlign: "center", textBaseline: "top" });
    for (const [x, label] of ticksBetween(first[0], last[0], (right - left) / 90)) {
      context.fillRect(this.toPixel(x, 0) - 0.5, bottom, 1, 4);
      context.fillText(label, this.toPixel(x, 0), bottom + 7);
    }
    context.fillText(names[0], (left + right) / 2, bottom + 23);
    Object.assign(context, { textAlign: "right", textBaseline: "middle" });
    for (const [y, label] of ticksBetween(low, high, (bottom - top) / 70)) {
      const level = bottom + ((top - bottom) * (y - low)) / (high - low);
      context.fillRect(left - 4, level - 0.5, 4, 1);
      context.fillText(label, left - 7, level, left - 9);
    }
    if (names[1]) context.fillText(names[1], left - 42, (top + bottom) / 2);
  }

  /** Dark within light, so that it shows on any colour. */
  drawRing(context, point) {
    const pixel = point.map((coordinate, axis) => this.toPixel(coordinate, axis));
    // A point on the frame itself may lie outside it by round-off.
    if (!this.holds(pixel, 1)) return;
    context.beginPath();
    context.arc(...pixel, 7, 0, 2 * Math.PI);
    for (const [strokeStyle, lineWidth] of [["#fff", 3.5], ["#1b1f24", 1.5]]) {
      Object.assign(context, { strokeStyle, lineWidth }).stroke();
    }
  }

  /** For a map in kilometres. */
  drawScaleBar(context) {
    const km = roundLength(120 / this.scale[0]), length = km * this.scale[0];
    const label = km < 1 ? `${+(1000 * km).toPrecision(1)} m` : `${km} km`;
    Object.assign(context, { font: FONT, textAlign: "left", textBaseline: "bottom" });
    context.fillStyle = "#f6f7f9d9";
    context.fillRect(8, this.height - 36, length + 12, 28);
    context.fillStyle = "#1b1f24";
    context.fillRect(14, this.height - 16, length, 2);
    context.fillText(label, 14, this.height - 18);
  }
}
