"use strict";
(() => {
  const collator = new Intl.Collator(undefined, { numeric: true });

  function sortBy(header) {
    const table = header.closest("table");
    const rows = [...table.tBodies[0].rows];
    const cell = (row) => row.cells[header.cellIndex];
    const number = (row) => parseFloat(cell(row).dataset.value);
    const numeric = rows.some((row) => !isNaN(number(row)));
    const was = header.getAttribute("aria-sort");
    const sign = (was ? was === "ascending" : numeric) ? -1 : 1;
    // Cells with no number go last in either order.
    const byNumber = (a, b) => isNaN(number(a)) - isNaN(number(b)) || sign * (number(a) - number(b)) || 0;
    const byText = (a, b) => sign * collator.compare(cell(a).textContent, cell(b).textContent);
    for (const row of rows.sort(numeric ? byNumber : byText)) table.tBodies[0].append(row);
    for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  }

  for (const header of document.querySelectorAll("table.sortable thead th")) {
    const button = document.createElement("button");
    button.type = "button";
    button.append(...header.childNodes);
    header.append(button);
    header.addEventListener("click", () => sortBy(header));
  }
})();
