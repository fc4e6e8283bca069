// Spectra laid over one another, which are read off under the pointer or by the arrow keys.

function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

function ticks(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((factor) => most * power * factor >= high - low);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

const ascending = data.axis.map((_, band) => band).sort((a, b) => data.axis[a] - data.axis[b]);

class Plot {
  #lines = [];
  #at = null; // A place in `ascending`.

  constructor(figure, label) {
    this.svg = shape("svg", { class: "chart", tabindex: 0, role: "application", "aria-label": label });
    this.caption = element("ul", { className: "legend", ariaLive: "polite" });
    figure.append(this.svg, this.caption);
    new ResizeObserver(() => this.#draw()).observe(this.svg);
    this.svg.onpointermove = (event) => {
      const x = event.clientX - this.svg.getBoundingClientRect().left;
      const distances = ascending.map((band) => Math.abs(this.x(data.axis[band]) - x));
      this.#read(distances.indexOf(Math.min(...distances)));
    };
    this.svg.onkeydown = (event) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key] * (event.shiftKey ? 10 : 1);
      if (!step) return;
      event.preventDefault();
      this.#read(clamp((this.#at ?? -1) + step, bandCount - 1));
    };
  }

  // Each line has a `name`, `values`, an `ink`, and perhaps `dashes`.
  show(lines) {
    this.#lines = lines;
    this.#draw();
  }

  #draw() {
    const { width: wide, height: tall } = this.svg.getBoundingClientRect();
    if (!wide || matchMedia("print").matches) return;
    const [left, right, top, bottom] = [52, wide - 14, 8, tall - 36];
    const [first, last] = [data.axis[ascending[0]], data.axis[ascending.at(-1)]];
    const low = Math.min(0, ...this.#lines.map(({ values }) => Math.min(...values)));
    const high = 1.03 * Math.max(0, ...this.#lines.map(({ values }) => Math.max(...values))) || 1;
    const x = (this.x = (value) => left + ((value - first) / (last - first || 1)) * (right - left));
    const y = (value) => bottom + ((value - low) / (high - low)) * (top - bottom);
    const text = (words, x, y, anchor) => shape("text", { x, y, "text-anchor": anchor }, words);
    const point = (values, band, n) =>
      band < 0 ? "" : `${data.order[n - 1] >= 0 ? "L" : "M"}${x(data.axis[band])} ${y(values[band])}h0`;
    this.marker = shape("path", { stroke: "#888", d: `M0 ${top}V${bottom}` });
    this.svg.setAttribute("viewBox", `0 0 ${wide} ${tall}`);
    this.svg.replaceChildren(
      ...ticks(low, high, 6).flatMap((value) => [
        shape("path", { class: "rule", d: `M${left - 4} ${y(value)}H${right}` }),
        text(rounded(value, 6), left - 7, y(value) + 4, "end"),
      ]),
      ...ticks(first, last > first ? last : first + 1, Math.max(wide / 70, 3)).flatMap((value) => [
        shape("path", { stroke: "#555", d: `M${x(value)} ${bottom}v4` }),
        text(rounded(value, 7), x(value), bottom + 17, "middle"),
      ]),
      shape("path", { stroke: "#555", d: `M${left} ${top}V${bottom}H${right}` }),
      text(data.axisLabel, (left + right) / 2, tall - 3, "middle"),
      ...this.#lines.map((line) => stroke(line, data.order.map(point.bind(null, line.values)).join(""))),
      this.marker,
    );
    this.#read(this.#at);
  }

  #read(at) {
    const band = ascending[(this.#at = at)];
    const value = ({ values }) => (at === null ? "" : ` ${rounded(values[band])}`);
    const items = this.#lines.map((line) => {
      const key = shape("svg", { class: "key", "aria-hidden": true });
      key.append(stroke(line, "M0 5h26"));
      return element("li", {}, key, line.name + value(line));
    });
    this.marker.style.visibility = at === null ? "hidden" : "";
    if (at !== null) {
      this.marker.setAttribute("transform", `translate(${this.x(data.axis[band])})`);
      items.unshift(element("li", {}, element("strong", {}, `${data.axisLabel} ${rounded(data.axis[band], 6)}`)));
    }
    this.caption.replaceChildren(...items);
  }
}

function stroke({ ink, dashes = "none" }, d) {
  return shape("path", { d, stroke: ink, "stroke-width": 1.7, "stroke-dasharray": dashes });
}
