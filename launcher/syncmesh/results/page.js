"use strict";
const network = document.getElementById("network");
const table = document.getElementById("nodes");
const tip = document.getElementById("tip");
const marks = [...network.querySelectorAll(".node")];
const rowOf = (mark) => document.getElementById(`row-${mark.dataset.row}`);

// Sorting. Numbers sort by their exact value, and empty cells go last in both directions.
const collator = new Intl.Collator(undefined, { numeric: true });
for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const numeric = heading.classList.contains("number");
    const body = heading.closest("table").tBodies[0];
    const keyed = [...body.rows].map((row) => {
      const cell = row.cells[heading.cellIndex];
      return { row, key: numeric ? Number(cell.dataset.value) : cell.textContent };
    });
    keyed.sort(({ key: a }, { key: b }) =>
      numeric ? isNaN(a) - isNaN(b) || sign * (a - b) : sign * collator.compare(a, b),
    );
    body.replaceChildren();
    for (const { row } of keyed) body.append(row);
  });
}

// Finding a node, in the table and in the picture.
const traces = [...document.querySelectorAll(".charts [data-row]")];
function choose(wanted) {
  for (const mark of [...marks, ...traces]) {
    const row = rowOf(mark);
    for (const element of [mark, row]) element.classList.toggle("chosen", wanted(row));
  }
}
document.getElementById("search").addEventListener("input", ({ target }) => {
  const sought = target.value.toLowerCase();
  for (const row of table.tBodies[0].rows) {
    row.hidden = !row.cells[0].textContent.toLowerCase().includes(sought);
  }
  choose((row) => sought !== "" && !row.hidden);
});
table.tBodies[0].addEventListener("click", ({ target }) => choose((row) => row.contains(target)));
document.querySelector(".charts")?.addEventListener("click", ({ target }) => {
  const trace = target.closest("[data-row]");
  choose((row) => trace !== null && row === rowOf(trace));
});

document.getElementById("axis")?.addEventListener("change", ({ target }) => {
  const axis = target.selectedIndex;
  for (const mark of marks.filter((mark) => mark.dataset.colours)) {
    mark.setAttribute("fill", mark.dataset.colours.split(" ")[axis]);
  }
  document.querySelectorAll(".scale").forEach((bar, place) => (bar.hidden = place !== axis));
});

// Zooming spreads the nodes out and keeps their size. Labels appear once there is room.
const view = network.viewBox.baseVal;
const whole = { x: view.x, y: view.y, width: view.width, height: view.height };
function look(box) {
  Object.assign(view, box);
  const shrink = view.width / whole.width;
  network.style.setProperty("--shrink", shrink);
  network.classList.toggle("labelled", marks.length * shrink ** 2 <= network.dataset.labels);
  for (const mark of marks) mark.classList.toggle("tight", mark.dataset.room < shrink);
}
function zoom(event) {
  if (!event.ctrlKey && !event.metaKey) return;
  event.preventDefault();
  const toPicture = network.getScreenCTM().inverse();
  const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(toPicture);
  const wanted = view.width * Math.exp(event.deltaY / 300);
  const factor = Math.max(whole.width / 200, Math.min(whole.width, wanted)) / view.width;
  look({
    x: at.x + (view.x - at.x) * factor,
    y: at.y + (view.y - at.y) * factor,
    width: view.width * factor,
    height: view.height * factor,
  });
}
network.addEventListener("wheel", zoom, { passive: false });
network.addEventListener("dblclick", () => look(whole));
network.addEventListener("pointerleave", () => (tip.hidden = true));
network.addEventListener("pointermove", (event) => {
  if (event.buttons === 1) {
    const scale = view.width / network.clientWidth;
    look({ x: view.x - event.movementX * scale, y: view.y - event.movementY * scale });
  }
  const mark = event.target.closest(".node");
  tip.hidden = !mark;
  if (!mark) return;
  const titles = table.tHead.rows[0].cells;
  tip.textContent = [...rowOf(mark).cells]
    .map((cell, place) => `${titles[place].textContent}: ${cell.textContent}`)
    .join("\n");
  tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth)}px`;
  tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight)}px`;
});
