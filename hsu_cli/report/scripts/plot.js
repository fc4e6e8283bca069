// Spectra laid over one another, whose values are read off under the pointer or by the arrow keys.

const Y_TICK_INTERVALS = 5;
const X_TICK_PIXELS = 70; // The room that a label on the x axis needs.

function svgElement(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function linePath({ lineColour, dashes = "none", isFaint }, d) {
  const style = { stroke: lineColour, "stroke-width": 1.7, "stroke-dasharray": dashes, opacity: isFaint ? 0.2 : 1 };
  return svgElement("path", { d, ...style });
}

// Return ticks at multiples of 1, 2 or 5 times a power of ten.
function roundTicks(low, high, maxIntervals) {
  const power = 10 ** Math.floor(Math.log10((high - low) / maxIntervals));
  const step = power * [1, 2, 5, 10].find((factor) => maxIntervals * power * factor >= high - low);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

const bandsAscending = data.axis.map((_, band) => band).sort((a, b) => data.axis[a] - data.axis[b]);

class Plot {
  #lines = [];
  #markerIndex = null; // The index in `bandsAscending` of the band that is read off.

  constructor(figure, label) {
    this.svg = svgElement("svg", { class: "chart", tabindex: 0, role: "application", "aria-label": label });
    this.caption = element("ul", { className: "legend", ariaLive: "polite" });
    figure.append(this.svg, this.caption);
    new ResizeObserver(() => this.#draw()).observe(this.svg);
    this.svg.onpointermove = (event) => {
      const x = event.clientX - this.svg.getBoundingClientRect().left;
      const distances = bandsAscending.map((band) => Math.abs(this.toX(data.axis[band]) - x));
      this.#moveMarker(distances.indexOf(Math.min(...distances)));
    };
    this.svg.onkeydown = (event) => {
      const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (!direction) return;
      event.preventDefault();
      this.#moveMarker(clamp((this.#markerIndex ?? -1) + direction * arrowStep(event), bandCount - 1));
    };
  }

  // Each line has a `name`, `values`, a `lineColour`, and perhaps `dashes`. One that `isFaint` is not listed.
  show(lines) {
    this.#lines = lines;
    this.svg.parentElement.hidden = !lines.length;
    this.#draw();
  }

  #draw() {
    const box = this.svg.getBoundingClientRect();
    if (!box.width || matchMedia("print").matches) return;
    const left = 44;
    const right = box.width - 14;
    const top = 22;
    const bottom = box.height - 36;
    const first = data.axis[bandsAscending[0]];
    const last = data.axis[bandsAscending.at(-1)];
    const low = Math.min(0, ...this.#lines.map(({ values }) => Math.min(...values)));
    const high = 1.03 * Math.max(0, ...this.#lines.map(({ values }) => Math.max(...values))) || 1;
    const toX = (value) => left + ((value - first) / (last - first || 1)) * (right - left);
    const toY = (value) => bottom + ((value - low) / (high - low)) * (top - bottom);
    const label = (text, x, y, anchor) => svgElement("text", { x, y, "text-anchor": anchor }, text);
    // In the drawing order, -1 is a break. The closing "h0" makes a lone point show as a dot.
    const pathThrough = (values) =>
      data.drawingOrder
        .map((band, index) => {
          if (band < 0) return "";
          const command = data.drawingOrder[index - 1] >= 0 ? "L" : "M";
          return `${command}${toX(data.axis[band])} ${toY(values[band])}h0`;
        })
        .join("");
    const xTicks = roundTicks(first, last > first ? last : first + 1, Math.max(box.width / X_TICK_PIXELS, 3));

    this.toX = toX;
    this.marker = svgElement("path", { stroke: "#888", d: `M0 ${top}V${bottom}` });
    this.svg.setAttribute("viewBox", `0 0 ${box.width} ${box.height}`);
    this.svg.replaceChildren(
      ...roundTicks(low, high, Y_TICK_INTERVALS).flatMap((value) => [
        svgElement("path", { class: "rule", d: `M${left - 4} ${toY(value)}H${right}` }),
        label(formatNumber(value, 6), left - 7, toY(value) + 4, "end"),
      ]),
      ...xTicks.flatMap((value) => [
        svgElement("path", { stroke: "#555", d: `M${toX(value)} ${bottom}v4` }),
        label(formatNumber(value, 7), toX(value), bottom + 17, "middle"),
      ]),
      svgElement("path", { stroke: "#555", d: `M${left} ${top}V${bottom}H${right}` }),
      label(data.axisLabel, (left + right) / 2, box.height - 3, "middle"),
      label(data.valueLabel, 0, 11, "start"),
      ...this.#lines.map((line) => linePath(line, pathThrough(line.values))),
      this.marker,
    );
    this.#moveMarker(this.#markerIndex);
  }

  // Put the marker on a band, or hide it for null, and list each line's value there.
  #moveMarker(index) {
    this.#markerIndex = index;
    const band = bandsAscending[index];
    const items = this.#lines.filter(({ isFaint }) => !isFaint).map((line) => {
      const key = svgElement("svg", { class: "key", "aria-hidden": true });
      key.append(linePath(line, "M0 5h26"));
      return element("li", {}, key, index === null ? line.name : `${line.name} ${formatNumber(line.values[band])}`);
    });
    this.marker.style.visibility = index === null ? "hidden" : "";
    if (index !== null) {
      this.marker.setAttribute("transform", `translate(${this.toX(data.axis[band])})`);
      items.unshift(element("li", {}, element("strong", {}, `${data.axisLabel} ${formatNumber(data.axis[band], 6)}`)));
    }
    this.caption.replaceChildren(...items);
  }
}
