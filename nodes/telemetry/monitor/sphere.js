// Looks around in an equirect picture. It draws on a plain 2D canvas, so it needs no WebGL.

const MAX_PIXELS = 450_000;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export class Sphere {
  yaw = 0; // radians, as are the next two
  pitch = 0;
  fov = 1.9;
  flat = false;
  #labels = []; // {text, axis, alarming}
  #canvas;
  #source = document.createElement("canvas");
  #pixels = null;
  #map = null;
  #pending = false;

  constructor(canvas) {
    this.#canvas = canvas;
    let last = null;
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      last = event;
    });
    canvas.addEventListener("lostpointercapture", () => (last = null));
    canvas.addEventListener("pointermove", (event) => {
      if (last?.pointerId !== event.pointerId) return;
      const step = (2 * Math.tan(this.fov / 2)) / canvas.clientWidth;
      this.#turn((last.clientX - event.clientX) * step, (event.clientY - last.clientY) * step, 1);
      last = event;
    });
    canvas.addEventListener("wheel", (event) => {
      if (!this.flat) event.preventDefault();
      this.#turn(0, 0, 1.1 ** Math.sign(event.deltaY));
    });
    canvas.addEventListener("keydown", (event) => {
      const move = {
        ArrowLeft: [-0.1, 0, 1],
        ArrowRight: [0.1, 0, 1],
        ArrowUp: [0, 0.1, 1],
        ArrowDown: [0, -0.1, 1],
        "+": [0, 0, 1 / 1.1],
        "-": [0, 0, 1.1],
      }[event.key];
      if (!move || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      this.#turn(...move);
    });
    new ResizeObserver(() => this.redraw()).observe(canvas);
  }

  show(image) {
    const { width, height } = image;
    Object.assign(this.#source, { width, height });
    const context = this.#source.getContext("2d", { willReadFrequently: true });
    context.drawImage(image, 0, 0);
    this.#pixels = context.getImageData(0, 0, width, height).data;
    this.redraw();
  }

  label(labels) {
    if (JSON.stringify(labels) === JSON.stringify(this.#labels)) return;
    this.#labels = labels;
    this.redraw();
  }

  redraw() {
    if (this.#pending) return;
    this.#pending = true;
    requestAnimationFrame(() => {
      this.#pending = false;
      if (this.#pixels) this.#draw();
    });
  }

  #turn(right, up, zoom) {
    if (this.flat) return;
    this.yaw = (this.yaw + right) % (2 * Math.PI);
    this.pitch = clamp(this.pitch + up, -Math.PI / 2, Math.PI / 2);
    this.fov = clamp(this.fov * zoom, 0.4, 2.4);
    this.redraw();
  }

  #draw() {
    const canvas = this.#canvas;
    const scale = Math.min(1, Math.sqrt(MAX_PIXELS / (canvas.clientWidth * canvas.clientHeight)));
    canvas.width = Math.max(1, Math.round(canvas.clientWidth * scale));
    canvas.height = Math.max(1, Math.round(canvas.clientHeight * scale));
    const context = canvas.getContext("2d");
    const locate = this.flat ? this.#drawFlat(context) : this.#drawPerspective(context);
    context.font = "600 12px system-ui, sans-serif";
    context.textAlign = "center";
    for (const { text, axis, alarming } of this.#labels) {
      const place = locate(...axis);
      if (!place) continue;
      const half = context.measureText(text).width / 2 + 7;
      const x = this.flat ? clamp(place[0], half, canvas.width - half) : place[0];
      const y = this.flat ? clamp(place[1], 10, canvas.height - 10) : place[1];
      context.fillStyle = alarming ? "#d92632" : "#0008";
      context.fillRect(x - half, y - 10, 2 * half, 20);
      context.fillStyle = "white";
      context.fillText(text, x, y + 4);
    }
  }

  // Each of the two returns a function that finds a ray of the panorama's frame on the canvas.
  #drawFlat(context) {
    const height = Math.min(this.#canvas.height, this.#canvas.width / 2);
    const [middleX, middleY] = [this.#canvas.width / 2, this.#canvas.height / 2];
    context.drawImage(this.#source, middleX - height, middleY - height / 2, 2 * height, height);
    return (x, y, z) => [
      middleX + (Math.atan2(x, z) / Math.PI) * height,
      middleY + (Math.atan2(y, Math.hypot(x, z)) / Math.PI) * height,
    ];
  }

  #drawPerspective(context) {
    const { width, height } = this.#canvas;
    const { width: columns, height: rows } = this.#source;
    const focal = width / 2 / Math.tan(this.fov / 2);
    const { turns, heights } = this.#directions(width, height, focal);
    const image = context.createImageData(width, height);
    const [from, to] = [this.#pixels, image.data];
    const shift = (this.yaw / (2 * Math.PI) + 2.5) * columns - 0.5;
    for (let i = 0; i < turns.length; i++) {
      const x = turns[i] * columns + shift;
      const y = clamp(heights[i] * rows - 0.5, 0, rows - 1.001);
      const across = x - (x | 0);
      const down = y - (y | 0);
      const left = 4 * ((y | 0) * columns + ((x | 0) % columns));
      const right = 4 * ((y | 0) * columns + (((x | 0) + 1) % columns));
      for (let c = 0, below = 4 * columns; c < 3; c++, below++) {
        const upper = from[left + c] + (from[right + c] - from[left + c]) * across;
        const lower = from[left + below] + (from[right + below] - from[left + below]) * across;
        to[4 * i + c] = upper + (lower - upper) * down;
      }
      to[4 * i + 3] = 255;
    }
    context.putImageData(image, 0, 0);
    return (x, y, z) => {
      const side = x * Math.cos(this.yaw) - z * Math.sin(this.yaw);
      const level = x * Math.sin(this.yaw) + z * Math.cos(this.yaw);
      const down = y * Math.cos(this.pitch) + level * Math.sin(this.pitch);
      const ahead = level * Math.cos(this.pitch) - y * Math.sin(this.pitch);
      return ahead > 0.01 && [width / 2 + (focal * side) / ahead, height / 2 + (focal * down) / ahead];
    };
  }

  // Where each pixel looks at yaw 0, as fractions of the picture. Yaw only shifts that sideways.
  #directions(width, height, focal) {
    const key = [width, height, focal, this.pitch].join();
    if (this.#map?.key === key) return this.#map;
    const turns = new Float32Array(width * height);
    const heights = new Float32Array(width * height);
    for (let row = 0, i = 0; row < height; row++) {
      const v = (row + 0.5 - height / 2) / focal;
      const y = v * Math.cos(this.pitch) - Math.sin(this.pitch);
      const z = v * Math.sin(this.pitch) + Math.cos(this.pitch);
      for (let column = 0; column < width; column++, i++) {
        const x = (column + 0.5 - width / 2) / focal;
        turns[i] = Math.atan2(x, z) / (2 * Math.PI);
        heights[i] = Math.atan2(y, Math.sqrt(x * x + z * z)) / Math.PI + 0.5;
      }
    }
    return (this.#map = { key, turns, heights });
  }
}
