// One map with its controls. explorer/map_page.py writes the data, and explorer.html the elements.

const SETTLING_MS = 80;
const NEAR = 0.02; // Of the map's width.

class Explorer {
  static async start(root) {
    const data = JSON.parse(root.querySelector("script").textContent);
    const points = await Promise.all(data.points.map(unpackPositions));
    const corners = await Promise.all(data.corners.map(unpackIntegers));
    let drawing = data.boundary
      ? new Surface(points, corners, await Promise.all(data.boundary.map(unpackIntegers)))
      : new Curve(points, corners);
    const districts = data.districts && (await Districts.unpack(data.districts));
    if (data.byDistrict) drawing = new Choropleth(districts, drawing);
    return new Explorer(root, data, points.map(rangeOf), drawing, districts);
  }

  constructor(root, data, bounds, drawing, districts) {
    Object.assign(this, { root, data, drawing, districts });
    root.classList.add("started");
    this.canvas = this.part("stage canvas");
    this.slider = this.part("slider");
    this.view = new Viewport(this.canvas, bounds, {
      hasAxes: !data.degrees, isStretched: data.isStretched,
    });
    this.charts = new Charts(this.part("charts"), data, (time) => this.seek(time));
    this.fillControls();
    this.listen();
    this.settle();
    this.choose();
  }

  part(name) {
    return this.root.querySelector(`.${name}`);
  }

  fillControls() {
    const { fields, frames, layers, notes } = this.data;
    const groups = {
      Fields: fields.map((name, k) => ({ name, arrays: frames.map((frame) => frame.fields[k]) })),
      Layers: layers.map((layer) => ({ name: layer.name, arrays: [layer] })),
    };
    this.choices = Object.values(groups).flat();
    for (const [label, choices] of Object.entries(groups)) {
      if (!choices.length) continue;
      const group = Object.assign(addElement(this.part("choice"), "optgroup"), { label });
      for (const { name } of choices) addElement(group, "option", "", name);
    }
    this.slider.max = this.lastFrame = Math.max(frames.length - 1, 0);
    this.slider.value = this.lastFrame;
    for (const name of ["slider", "play", "back", "forward"]) {
      this.part(name).disabled = frames.length < 2;
    }
    const longest = Math.max(0, ...frames.map((frame) => frame.label.length));
    this.part("when").style.setProperty("--longest", `${longest}ch`);
    this.part("timeline").hidden = !frames.length;
    this.part("scale-option").hidden = frames.length < 2;
    this.part("district-option").hidden = !this.districts;
    this.part("colour-bar").hidden = this.view.isLine;
    this.part("notes").textContent = ["Point or tap to read a value. Scroll or pinch to zoom, and drag to pan.", ...notes].join(" ");
  }

  listen() {
    const on = (name, type, action) => this.part(name).addEventListener(type, action);
    on("choice", "change", () => this.choose());
    on("slider", "input", () => this.goTo(this.slider.valueAsNumber));
    for (const [name, step] of [["back", -1], ["forward", 1]]) {
      on(name, "click", () => this.goTo(this.slider.valueAsNumber + step));
    }
    on("play", "click", () => (this.playing ? this.pause() : this.play()));
    on("own-scale", "change", () => this.load());
    on("outlines", "change", () => this.redraw());
    for (const [name, factor] of [["zoom-in", 2], ["zoom-out", 0.5], ["zoom-all", 0]]) {
      on(name, "click", () => {
        this.view.zoomBy(factor);
        this.settle();
      });
    }
    const moved = () => {
      clearTimeout(this.settling);
      this.settling = setTimeout(() => this.settle(), SETTLING_MS);
      this.redraw();
    };
    this.view.listen(moved, (pixel) => {
      this.pointer = pixel;
      this.redraw();
    });
    new ResizeObserver(() => this.settle()).observe(this.canvas);
  }

  get chosen() {
    return this.choices[this.part("choice").selectedIndex];
  }

  choose() {
    this.charts.choose(this.chosen.name);
    this.load();
  }

  goTo(frame) {
    this.pause();
    this.slider.value = frame;
    this.load();
  }

  seek(time) {
    const gaps = this.data.frames.map((frame) => Math.abs(frame.time - time));
    this.goTo(gaps.indexOf(Math.min(...gaps)));
  }

  /** Play to the end in about ten seconds, at between 5 and 30 frames a second. */
  async play() {
    const turn = (this.playing = Symbol());
    const interval = Math.max(33, Math.min(10_000 / this.lastFrame, 200));
    this.part("play").textContent = "Pause";
    let frame = this.slider.valueAsNumber === this.lastFrame ? 0 : this.slider.valueAsNumber + 1;
    for (; this.playing === turn; frame++) {
      this.slider.value = frame;
      if (frame === this.lastFrame) this.pause();
      await Promise.all([this.load(), new Promise((resume) => setTimeout(resume, interval))]);
    }
  }

  pause() {
    this.playing = null;
    this.part("play").textContent = "Play";
  }

  /** Unpack what the controls ask for. Labels change with the picture, never before it. */
  async load() {
    const turn = (this.loading = Symbol());
    const { name, arrays } = this.chosen, index = this.slider.valueAsNumber;
    const array = arrays[Math.min(index, arrays.length - 1)], frame = this.data.frames[index];
    this.root.ariaBusy = true;
    const values = await unpackValues(array);
    if (this.loading !== turn) return;
    this.loading = null;
    const isSigned = this.isSigned(name, arrays);
    const scale = this.colourScale(this.part("own-scale").checked ? [array] : arrays, isSigned);
    this.shown = { name, values, place: array.place, ...scale };
    this.shown.marks = this.showExtremes(array.extremes ?? {}, isSigned);
    this.part("when").textContent = this.slider.ariaValueText = frame?.label ?? "";
    this.charts.showFrame(frame);
    this.redraw();
  }

  /** All of a field's frames decide, so that it keeps one palette. */
  isSigned(name, arrays) {
    const [low, high] = extremesOf(arrays).map(({ value }) => value), { signs } = this.data;
    if (Object.hasOwn(signs, name)) return signs[name];
    return Math.min(-low, high) > this.data.signedShare * Math.max(-low, high);
  }

  /** Say how high this frame reaches and where, and return those points that the map can mark. */
  showExtremes({ highest, lowest, place }, isSigned) {
    const { axes, degrees, plane } = this.data, lines = [], marks = [];
    const extremes = isSigned ? { Highest: highest, Lowest: lowest } : { Highest: highest };
    for (const [word, extreme] of Object.entries(extremes)) {
      if (!extreme) continue;
      const { value, count, point, district } = extreme, text = rounded(value, place);
      if (highest.value === lowest.value) {
        lines[0] = `The same everywhere: ${text}`;
        break;
      }
      const at = point && [...axes].map((axis) => point["xyz".indexOf(axis)]);
      const area = point ? this.districts?.at(at) : this.districts.byNumber[district];
      const [west, east] = this.view.bounds[0];
      const beside = !area && this.districts?.near(at, NEAR * (east - west));
      const places = area ? [`in ${area.name}`] : beside ? [`beside ${beside.name}`] : [];
      if (point && degrees) places.push(`at ${this.inDegrees(at, 4)}`);
      else if (point) {
        const coordinates = point.map((x, axis) => `${"xyz"[axis]} = ${+x.toPrecision(6)}`);
        places.push(`at ${coordinates.join(", ").replaceAll("= -", "= −")}`);
      }
      if (count > 1) {
        places.push(`and ${count - 1} other ${point ? "node" : "district"}${count > 2 ? "s" : ""}`);
      } else if (point && !plane && !this.view.isLine) marks.push(at);
      lines.push(`${word}: ${text} ${places.join(" ")}`);
    }
    this.part("extremes").textContent = lines.join("\n");
    return marks;
  }

  inDegrees(point, decimals) {
    const [u, v] = this.view.bounds.map(([low, high], axis) => (point[axis] - low) / (high - low));
    return degreesAt(this.data.degrees, u, v, decimals);
  }

  /** Choose the colours and their range, and show both in the legend. */
  colourScale(arrays, isSigned) {
    let [low, high] = extremesOf(arrays);
    if (isSigned && !this.view.isLine) {
      // Zero is white.
      const { value, place } = -low.value > high.value ? low : high;
      [low, high] = [-1, 1].map((sign) => ({ value: sign * Math.abs(value), place }));
    }
    const colours = new Uint8ClampedArray(this.data.colours[isSigned ? "signed" : "plain"]);
    this.part("colour-bar canvas").getContext("2d").putImageData(new ImageData(colours, 256), 0, 0);
    const label = ({ value, place }) => (value ? rounded(value, place) : "0");
    this.part("low").textContent = label(low);
    this.part("high").textContent = label(high);
    if (low.value < high.value) return { colours, low: low.value, high: high.value };
    const margin = Math.abs(low.value) / 100 || Number(isSigned);
    return { colours, low: low.value - margin, high: high.value + (margin || 1) };
  }

  /** The view has come to rest, so draw it sharply. */
  settle() {
    this.settling = null;
    this.view.measure();
    this.drawing.fitTo(this.view);
    this.districts?.fitTo(this.view);
    this.redraw();
  }

  redraw() {
    this.root.ariaBusy = true;
    this.nextDrawing ??= requestAnimationFrame(() => {
      this.nextDrawing = null;
      if (this.shown) this.draw();
      this.root.ariaBusy = Boolean(this.loading || this.settling);
    });
  }

  draw() {
    const { canvas, view, shown } = this, context = canvas.getContext("2d");
    const [width, height] = [view.width, view.height].map((n) => Math.round(n * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    context.setTransform(width / view.width, 0, 0, height / view.height, 0, 0);
    context.clearRect(0, 0, view.width, view.height);
    const point = this.pointer && view.holds(this.pointer) ? view.toPoint(this.pointer) : null;
    const value = point && this.drawing.valueAt(point, shown.values);
    const district = value === null ? null : this.districts?.at(point);
    context.save();
    view.clip(context);
    this.drawing.draw(context, view, shown);
    if (this.districts && this.part("outlines").checked) {
      this.districts.draw(context, view);
      Object.assign(context, { strokeStyle: "#fff", lineWidth: 2, lineJoin: "round" });
      if (district) this.districts.outline(context, view, district);
    }
    if (view.isLine && value !== null) this.drawing.mark(context, view, shown, point, value);
    context.restore();
    for (const mark of shown.marks) view.drawRing(context, mark);
    const [across, up] = this.data.axes, names = [across + this.data.plane, up];
    if (view.hasAxes) view.drawAxes(context, names, view.isLine ? graphRange(shown) : null);
    else view.drawScaleBar(context);
    this.part("readout").hidden = value === null;
    if (value !== null) this.showReadout(point, value, district);
  }

  showReadout(point, value, district) {
    const { view, shown, data } = this, readout = this.part("readout");
    this.part("value").textContent = `${shown.name} = ${rounded(value, shown.place)}`;
    this.part("district").textContent = district?.name ?? "";
    // A position has the digits that one pixel can change.
    const pixel = view.scale.map((scale) => 1 / Math.abs(scale));
    let position = point
      .map((at, axis) => `${data.axes[axis]} = ${rounded(at, Math.min(placeOf(pixel[axis]), 0))}`)
      .join(", ");
    if (data.degrees) {
      const decimals = Math.max(0, -placeOf(pixel[0] / 111));
      position = `${this.inDegrees(point, decimals)}\n${position} km`;
    }
    this.part("position").textContent = position;
    const beside = (at, size, room) => Math.max(0, at + 14 + size < room ? at + 14 : at - 14 - size);
    readout.style.left = `${beside(this.pointer[0], readout.offsetWidth, view.width)}px`;
    readout.style.top = `${beside(this.pointer[1], readout.offsetHeight, view.height)}px`;
  }
}

for (const root of document.querySelectorAll(".explorer")) Explorer.start(root);
