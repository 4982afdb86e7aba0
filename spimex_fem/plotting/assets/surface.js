// A field on triangles, drawn without WebGL.
//
// For each view, every pixel is placed in its triangle once. A frame then costs one pass over the
// pixels, however fine the mesh is. While the view moves, the last picture is shifted and scaled.

const MOST_PIXELS = 900_000;
const ON_EDGE = -1e-7;
const NO_VALUE = 0xffb4b4b4;

class Surface {
  constructor([x, y], corners, boundary) {
    Object.assign(this, { x, y, corners, boundary });
    this.picture = document.createElement("canvas");
  }

  /** Find each pixel's triangle, and the weights of that triangle's second and third corner. */
  fitTo(view) {
    const ratio = Math.min(devicePixelRatio, Math.sqrt(MOST_PIXELS / (view.width * view.height)));
    const width = Math.ceil(view.width * ratio), height = Math.ceil(view.height * ratio);
    if (this.image?.width !== width || this.image.height !== height) {
      Object.assign(this.picture, { width, height });
      this.image = new ImageData(width, height);
      this.cellAt = new Int32Array(width * height);
      this.weights = new Float32Array(2 * width * height);
    }
    this.fitted = { ratio, scale: view.scale, offset: view.offset };
    this.painted = null;
    const { cellAt, weights, corners: [first, second, third] } = this;
    const x = this.x.map((value) => view.toPixel(value, 0) * ratio - 0.5);
    const y = this.y.map((value) => view.toPixel(value, 1) * ratio - 0.5);
    cellAt.fill(-1);
    for (let cell = 0; cell < first.length; cell++) {
      const ax = x[first[cell]], bx = x[second[cell]], cx = x[third[cell]];
      const ay = y[first[cell]], by = y[second[cell]], cy = y[third[cell]];
      const left = Math.max(Math.ceil(Math.min(ax, bx, cx)), 0);
      const right = Math.min(Math.floor(Math.max(ax, bx, cx)), width - 1);
      const top = Math.max(Math.ceil(Math.min(ay, by, cy)), 0);
      const bottom = Math.min(Math.floor(Math.max(ay, by, cy)), height - 1);
      const inverse = 1 / ((bx - ax) * (cy - ay) - (cx - ax) * (by - ay));
      for (let row = top; row <= bottom && left <= right; row++) {
        for (let column = left; column <= right; column++) {
          const s = ((column - ax) * (cy - ay) - (cx - ax) * (row - ay)) * inverse;
          const t = ((bx - ax) * (row - ay) - (column - ax) * (by - ay)) * inverse;
          if (!(s >= ON_EDGE && t >= ON_EDGE && 1 - s - t >= ON_EDGE)) continue;
          const pixel = row * width + column;
          cellAt[pixel] = cell;
          weights[2 * pixel] = s;
          weights[2 * pixel + 1] = t;
        }
      }
    }
  }

  paint({ values, low, high, colours }) {
    const { cellAt, weights, corners: [first, second, third] } = this;
    const pixels = new Uint32Array(this.image.data.buffer);
    const palette = new Uint32Array(colours.buffer), perValue = 255 / (high - low);
    for (let pixel = 0; pixel < pixels.length; pixel++) {
      const cell = cellAt[pixel];
      if (cell < 0) {
        pixels[pixel] = 0;
        continue;
      }
      const s = weights[2 * pixel], t = weights[2 * pixel + 1];
      const value =
        (1 - s - t) * values[first[cell]] + s * values[second[cell]] + t * values[third[cell]];
      const level = Math.max(0, Math.min((value - low) * perValue + 0.5, 255));
      pixels[pixel] = Number.isNaN(value) ? NO_VALUE : palette[level | 0];
    }
    this.picture.getContext("2d").putImageData(this.image, 0, 0);
  }

  draw(context, view, shown) {
    if (this.painted !== shown) this.paint(shown);
    this.painted = shown;
    const { ratio, scale, offset } = this.fitted;
    const [left, top] = [0, 1].map((axis) => view.toPixel(-offset[axis] / scale[axis], axis));
    const [wider, taller] = [0, 1].map((axis) => view.scale[axis] / scale[axis] / ratio);
    context.drawImage(this.picture, left, top, this.image.width * wider, this.image.height * taller);
    this.drawBoundary(context, view);
  }

  drawBoundary(context, view) {
    context.beginPath();
    const [starts, ends] = this.boundary;
    starts.forEach((start, edge) => {
      context.moveTo(view.toPixel(this.x[start], 0), view.toPixel(this.y[start], 1));
      context.lineTo(view.toPixel(this.x[ends[edge]], 0), view.toPixel(this.y[ends[edge]], 1));
    });
    Object.assign(context, { strokeStyle: "#39404a", lineWidth: 0.8 });
    context.stroke();
  }

  /** The value at a point, in the topmost triangle that holds it. Null outside the mesh. */
  valueAt([px, py], values) {
    const { x, y, corners: [first, second, third] } = this;
    for (let cell = first.length - 1; cell >= 0; cell--) {
      const a = first[cell], b = second[cell], c = third[cell];
      const area = (x[b] - x[a]) * (y[c] - y[a]) - (x[c] - x[a]) * (y[b] - y[a]);
      const s = ((px - x[a]) * (y[c] - y[a]) - (x[c] - x[a]) * (py - y[a])) / area;
      if (!(s >= ON_EDGE && s <= 1 - ON_EDGE)) continue;
      const t = ((x[b] - x[a]) * (py - y[a]) - (px - x[a]) * (y[b] - y[a])) / area;
      if (t >= ON_EDGE && 1 - s - t >= ON_EDGE) {
        return (1 - s - t) * values[a] + s * values[b] + t * values[c];
      }
    }
    return null;
  }
}
