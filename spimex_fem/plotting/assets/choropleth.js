// One value in each district, drawn and read on its polygons. It answers the same calls as a Surface.

class Choropleth {
  /** The `surface` of the mesh gives the domain's outline. */
  constructor(districts, surface) {
    Object.assign(this, { districts, surface });
  }

  fitTo() {}

  /** Narrow districts come last, so the one that is seen is the one that the pointer reads. */
  draw(context, view, { values, low, high, colours }) {
    for (const area of this.districts.areas) {
      const value = values[area.number], level = Math.round((255 * (value - low)) / (high - low));
      const [red, green, blue] = colours.subarray(4 * Math.max(0, Math.min(level, 255)));
      context.fillStyle = Number.isNaN(value) ? "#b4b4b4" : `rgb(${red} ${green} ${blue})`;
      this.districts.trace(context, view, area);
      context.fill("evenodd");
    }
    this.surface.drawBoundary(context, view);
  }

  valueAt(point, values) {
    const area = this.districts.at(point);
    return area ? values[area.number] : null;
  }
}
