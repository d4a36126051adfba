"use strict";
(() => {
  const data = JSON.parse(document.getElementById("drill-data").textContent);
  const FIRST_ROWS = 12;
  const MORE_ROWS = 200;
  const scale = data.percent ? 100 : 1;
  const dimensions = data.tables.flatMap((table) => table.dimensions.map((each) => ({ ...each, table })));
  const view = document.getElementById("drill-table");

  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const mean = (values) => sum(values) / values.length;
  const deviation = (values, centre = mean(values)) =>
    Math.sqrt(sum(values.map((value) => (value - centre) ** 2)) / (values.length - 1));

  function figures(table, leaves) {
    const totals = (periods) => periods?.map((values) => sum(leaves.map((leaf) => values[leaf])));
    const each = totals(table.effects);
    const tops = totals(table.numerators);
    const bottoms = totals(table.denominators);
    const levels = tops?.map((top, period) => (bottoms ? top / bottoms[period] : top + data.constant));
    return {
      effect: mean(each),
      spread: each.length > 1 ? deviation(each) : undefined,
      levels: levels ? [mean(levels.slice(0, -1).filter(Number.isFinite)), levels.at(-1)] : [],
      weight: bottoms?.at(-1),
    };
  }

  function groups(dimension, path) {
    const byCode = new Map();
    dimension.codes.forEach((code, leaf) => {
      if (!path.every((step) => step.dimension.codes[leaf] === step.code)) return;
      if (!byCode.has(code)) byCode.set(code, []);
      byCode.get(code).push(leaf);
    });
    return [...byCode]
      .map(([code, leaves]) => ({ code, leaves, ...figures(dimension.table, leaves) }))
      .sort((a, b) => Math.abs(b.effect) - Math.abs(a.effect));
  }

  // The dimension whose values contribute least in line with their size is the one to open first.
  function mostTelling(path) {
    const unevenness = (dimension) => {
      const rows = groups(dimension, path);
      const size = (row) => Math.abs(row.weight ?? row.levels[0] ?? row.leaves.length);
      const total = sum(rows.map((row) => row.effect));
      return Math.abs(rows[0].effect - (total * size(rows[0])) / (sum(rows.map(size)) || 1));
    };
    const scored = unused(path).map((dimension) => [unevenness(dimension), dimension]);
    return scored.reduce((best, next) => (next[0] > best[0] ? next : best))[1];
  }

  const unused = (path) => dimensions.filter((each) => !path.some((step) => step.dimension === each));

  // These follow Units in formatting.py.
  function decimals(values, digits) {
    const sizes = values.map(Math.abs).filter((size) => Number.isFinite(size) && size > data.smallest);
    if (data.whole && sizes.every((size) => Math.abs(size - Math.round(size)) < 1e-9)) return 0;
    if (!sizes.length) return 2;
    const places = (data.percent ? 2 : digits) - 1 - Math.floor(Math.log10(Math.max(...sizes) * scale) + 1e-9);
    return Math.min(20, Math.max(data.percent ? 2 : 0, places));
  }
  const written = (value, places, signDisplay = "negative") =>
    Number.isFinite(value)
      ? value.toLocaleString("en-US", { minimumFractionDigits: places, maximumFractionDigits: places, signDisplay })
      : "n/a";
  const percent = (share) => {
    if (!Number.isFinite(share)) return "";
    const slight = Math.abs(share) >= 0.0005 && Math.abs(share) < 0.0095;
    return written(share * 100, slight ? 1 : 0) + "%";
  };

  function button(text, action, pressed) {
    const element = document.createElement("button");
    element.type = "button";
    element.textContent = text;
    if (pressed !== undefined) element.setAttribute("aria-pressed", pressed);
    element.addEventListener("click", action);
    return element;
  }

  function rowWriter(rows, wholeWeight) {
    const effectPlaces = decimals(rows.map((row) => row.effect), 3);
    const levelPlaces = decimals(rows.flatMap((row) => row.levels), 4);
    const largest = Math.max(...rows.map((row) => Math.abs(row.effect))) || 1;
    return (body, name, row, barred) => {
      const line = body.insertRow();
      const add = (text, value) => {
        const cell = line.insertCell();
        Object.assign(cell, { className: "number", textContent: text });
        if (Number.isFinite(value)) cell.dataset.value = value;
        return cell;
      };
      line.insertCell().append(name);
      const cell = add(written(row.effect * scale, effectPlaces, "exceptZero"), row.effect);
      if (barred) {
        const bar = document.createElement("span");
        bar.className = row.effect < 0 ? "bar fall" : "bar rise";
        bar.style.setProperty("--size", Math.abs(row.effect) / largest);
        cell.prepend(bar);
      }
      const share = data.change ? row.effect / data.change : NaN;
      add(percent(share), share);
      for (const level of row.levels) {
        add(written(level * scale, levelPlaces) + (data.percent && Number.isFinite(level) ? "%" : ""), level);
      }
      if (row.spread !== undefined) add("±" + written(row.spread * scale, effectPlaces), row.spread);
      if (row.weight !== undefined) add(percent(row.weight / wholeWeight), row.weight);
    };
  }

  function showTable(path, dimension, limit) {
    const { table } = dimension;
    const rows = groups(dimension, path);
    const [shown, rest] = [rows.slice(0, limit), rows.slice(limit)];
    const together = (some) => figures(table, some.flatMap((row) => row.leaves));
    const write = rowWriter(shown, table.denominators && sum(table.denominators.at(-1)));
    const opens = data.deep && unused(path).length > 1;
    view.tBodies[0].replaceChildren();
    view.tFoot.replaceChildren();
    for (const header of view.tHead.rows[0].cells) header.removeAttribute("aria-sort");
    view.querySelector("th button").textContent = dimension.name;
    for (const row of shown) {
      const name = dimension.values[row.code];
      const open = () => show([...path, { dimension, code: row.code }]);
      write(view.tBodies[0], opens ? button(name, open) : name, row, true);
    }
    if (rest.length) {
      const more = () => showTable(path, dimension, limit + MORE_ROWS);
      write(view.tFoot, button(`${written(rest.length, 0)} more`, more), together(rest));
    }
    write(view.tFoot, "total", together(rows));
  }

  function show(path, dimension = mostTelling(path)) {
    const names = ["all", ...path.map((step) => `${step.dimension.name}=${step.dimension.values[step.code]}`)];
    const steps = names.map((name, depth) => button(name, () => show(path.slice(0, depth), path[depth]?.dimension)));
    const tabs = unused(path).map((each) => button(each.name, () => show(path, each), each === dimension));
    const section = document.getElementById("drill");
    const focused = section.contains(document.activeElement);
    document.getElementById("drill-path").replaceChildren(...(path.length ? steps : []));
    document.getElementById("drill-dimensions").replaceChildren(...tabs);
    showTable(path, dimension, FIRST_ROWS);
    if (focused) section.querySelector('[aria-pressed="true"]').focus({ preventScroll: true });
  }

  show([]);
})();
