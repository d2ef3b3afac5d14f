"use strict";
// Search, sorting and paging. Other people's text enters the page through textContent alone.

const natural = new Intl.Collator("en", { numeric: true }).compare;
const commas = (count) => count.toLocaleString("en");
const range = (length) => Array.from({ length }, (_, place) => place);
const element = (name, properties) => Object.assign(document.createElement(name), properties);

class Column {
  constructor(header, { texts, codes, exact }) {
    this.header = header;
    this.label = header.textContent;
    this.kind = header.className;
    this.texts = texts;
    this.exact = exact;
    this.codes = codes ?? range(texts.length);
  }

  text(row) {
    return this.texts[this.codes[row]];
  }

  // A test for the rows that hold this lower-case text.
  holding(wanted) {
    this.lowered ??= this.texts.map((text) => text.toLowerCase());
    const hits = this.lowered.map((text) => text.includes(wanted));
    return (row) => hits[this.codes[row]];
  }

  // A comparison of two rows. Empty cells come last in either direction.
  ordering(sign) {
    this.keys ??= this.kind === "number" ? this.texts.map((text) => Number(text.replaceAll(",", ""))) : this.ranks();
    const key = (row) => (this.text(row) === "" ? Number.MAX_VALUE : sign * this.keys[this.codes[row]]);
    return (one, other) => key(one) - key(other);
  }

  ranks() {
    const ranks = new Array(this.texts.length);
    range(ranks.length)
      .sort((one, other) => natural(this.texts[one], this.texts[other]))
      .forEach((code, rank) => (ranks[code] = rank));
    return ranks;
  }
}

class Listing {
  constructor(root) {
    this.root = root;
    const packed = JSON.parse(root.querySelector("script").textContent);
    this.columns = [...root.querySelectorAll("th")].map((header, place) => new Column(header, packed[place]));
    this.order = range(this.columns[0].codes.length);
    this.pageRows = Number(root.dataset.pageRows);
    this.search = root.querySelector("input");
    this.search.addEventListener("input", () => this.filter());
    [this.previous, this.next] = root.querySelectorAll(".pager button");
    for (const button of [this.previous, this.next]) {
      button.addEventListener("click", () => this.show(this.start + Number(button.value) * this.pageRows));
    }
    for (const column of this.columns) {
      const button = element("button", { type: "button", textContent: column.label });
      button.addEventListener("click", () => this.sort(column));
      column.header.replaceChildren(button);
    }
    for (const controls of root.querySelectorAll(".controls")) controls.hidden = false;
    this.filter();
  }

  sort(column) {
    const before = column.header.getAttribute("aria-sort");
    const rising = before ? before === "descending" : column.kind !== "number";
    for (const other of this.columns) other.header.removeAttribute("aria-sort");
    column.header.setAttribute("aria-sort", rising ? "ascending" : "descending");
    this.order.sort(column.ordering(rising ? 1 : -1));
    this.filter();
  }

  filter() {
    const wanted = this.search.value.trim().toLowerCase();
    this.rows = this.order;
    if (wanted) {
      const tests = this.columns.map((column) => column.holding(wanted));
      if (this.markOf && wanted.length > 2) tests.push((row) => ` ${this.markOf(row)}`.includes(` ${wanted}`));
      // "campaign 3" finds that campaign's rows, and no row that merely has a 3.
      const [, label, number] = wanted.match(/^(campaign|surge) (\d+)$/) ?? [];
      const numbers = this.columns.find((column) => column.label.toLowerCase() === label);
      if (numbers) tests.splice(0, tests.length, (row) => numbers.text(row) === number);
      const found = this.order.filter((row) => tests.some((test) => test(row)));
      // The very id comes first: "34" is also in every "one of 34 accounts".
      const [ids] = this.columns;
      const exact = (row) => ids.lowered[ids.codes[row]] === wanted;
      this.rows = found.filter(exact).concat(found.filter((row) => !exact(row)));
    }
    this.show(0);
  }

  show(start) {
    this.start = start;
    const page = this.rows.slice(start, start + this.pageRows);
    this.root.querySelector("tbody").replaceChildren(...page.map((row) => this.line(row)));
    this.root.querySelector(".pager output").textContent = page.length
      ? `${commas(start + 1)} to ${commas(start + page.length)} of ${commas(this.rows.length)}`
      : "Nothing matches";
    this.previous.disabled = start === 0;
    this.next.disabled = start + this.pageRows >= this.rows.length;
    this.previous.hidden = this.next.hidden = this.previous.disabled && this.next.disabled;
  }

  line(row) {
    const line = document.createElement("tr");
    for (const column of this.columns) {
      const cell = Object.assign(line.insertCell(), { className: column.kind, textContent: column.text(row) });
      cell.dataset.label = column.label;
    }
    this.extend?.(line, row);
    return line;
  }

  get isWhole() {
    return this.order.length === Number(this.root.dataset.total);
  }

  idOf(row) {
    return this.columns[0].exact[row] ?? this.columns[0].text(row);
  }

  column(label) {
    return this.columns.find((column) => column.label === label);
  }

  find(text) {
    this.search.value = text;
    this.filter();
  }

  isFlagged(row) {
    return this.column("Flagged")?.text(row) !== "no";
  }
}

const listings = [...document.querySelectorAll(".listing")].map((root) => new Listing(root));
