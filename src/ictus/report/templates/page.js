// The page reads whole without this. It adds the slice viewers, and tables that sort and fold.

for (const viewer of document.querySelectorAll(".viewer")) {
  const all = (selector) => [...viewer.querySelectorAll(selector)];
  const [screen, ring, slider, outlines, box] = [".screen", ".ring", "[type=range]", ".outlines", "[type=checkbox]"]
    .map((selector) => viewer.querySelector(selector));
  const columns = Number(viewer.dataset.columns);
  const show = (slice) => {
    slider.value = slice;
    const place = { columns, column: slider.value % columns, row: Math.floor(slider.value / columns) };
    for (const name in place) screen.style.setProperty(`--${name}`, place[name]);
    ring.hidden = true;
  };
  const choose = (chosen) => all(".scans button").forEach((button, n) => {
    button.ariaPressed = n === chosen;
    all(".scan")[n].hidden = n !== chosen;
  });
  const step = (event, by) => {
    if (!by || document.activeElement !== screen) return;
    event.preventDefault();
    show(Number(slider.value) + by);
  };
  all(".scans button").forEach((button, n) => { button.onclick = () => choose(n); });
  for (const button of all(".foci button")) {
    button.onclick = () => {
      show(button.dataset.slice);
      Object.assign(ring.style, { left: `${button.dataset.x}%`, top: `${button.dataset.y}%` });
      ring.hidden = false;
    };
  }
  slider.oninput = () => show(slider.value);
  box.onchange = () => { outlines.hidden = !box.checked; };
  screen.onwheel = (event) => step(event, -Math.sign(event.deltaY));
  screen.onkeydown = (event) => step(event, { ArrowUp: 1, ArrowDown: -1 }[event.key]);
  choose(0);
  show(all(".foci button")[0]?.dataset.slice ?? viewer.dataset.count >> 1);
  viewer.hidden = false;
}

for (const table of document.querySelectorAll("table")) {
  const body = table.tBodies[0], headings = [...table.tHead.rows[0].cells];
  if (body.rows.length < 4) continue;
  headings.forEach((heading, column) => {
    const numeric = heading.classList.contains("number"), words = new Intl.Collator("en", { numeric: true });
    heading.tabIndex = 0;
    heading.onkeydown = ({ key }) => { if (key === "Enter") heading.click(); };
    heading.onclick = () => {
      const sign = (heading.ariaSort ?? (numeric ? "ascending" : "")) === "ascending" ? -1 : 1;
      for (const other of headings) other.ariaSort = other === heading ? (sign > 0 ? "ascending" : "descending") : null;
      body.append(...[...body.rows].sort((...rows) => {
        const [a, b] = rows.map((row) => row.cells[column].textContent);
        return !a - !b || sign * (numeric ? a - b : words.compare(a, b));  // blanks come last
      }));
    };
  });
  if (body.rows.length <= 12) continue;
  const button = document.createElement("button");
  button.onclick = () => {
    button.textContent = table.classList.toggle("folded") ? `Show all ${body.rows.length}` : "Show fewer";
  };
  table.after(button);
  button.click();
}
