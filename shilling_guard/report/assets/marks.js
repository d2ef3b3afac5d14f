// A moderator's marks. They are the run's own decisions, and then a list of steps that the browser keeps.

const accountKey = (id) => JSON.stringify([id]);
const periodKey = (item, start, end) => JSON.stringify([item, start, end]);

// In milliseconds or as a counter. A date with no time includes its whole day.
function span([, start, end]) {
  const at = (text) => (Number.isFinite(+text) ? +text : Date.parse(text.replace(/[T ]([\d:.]+)$/, "T$1Z")));
  return [start ? at(start) : -Infinity, end ? at(end) + (/^\d{4}-\d\d-\d\d$/.test(end) ? 86399999 : 0) : Infinity];
}

class Marks {
  constructor(report, given) {
    this.name = `shilling-guard ${report}`;
    this.given = given.map((row) => [JSON.stringify(row.slice(0, -1)), row.at(-1)]);
    this.steps = [];
    this.isKept = true;
    this.restore();
  }

  // Another tab may have gone on, so each step starts from what is stored.
  restore() {
    try {
      if (this.isKept) this.steps = JSON.parse(localStorage.getItem(this.name)) ?? [];
    } catch {
      this.isKept = false;
    }
    this.words = new Map(this.given);
    this.byGroup = new Set();
    for (const { changes, isGroup } of this.steps) {
      for (const [key, word] of changes) {
        word ? this.words.set(key, word) : this.words.delete(key);
        word && isGroup ? this.byGroup.add(key) : this.byGroup.delete(key);
      }
    }
    this.periods = new Map(); // by item
    for (const key of this.words.keys()) {
      const parts = JSON.parse(key);
      if (parts.length > 1) this.periods.set(parts[0], [...(this.periods.get(parts[0]) ?? []), parts]);
    }
  }

  store() {
    try {
      localStorage.setItem(this.name, JSON.stringify(this.steps));
    } catch {
      this.isKept = false;
    }
    this.restore();
  }

  // A period is decided by any one that holds all of it.
  wordOn(key) {
    if (this.words.has(key) || !this.periods.size) return this.words.get(key) ?? "";
    const [start, end] = span(JSON.parse(key));
    const holder = this.overlapping(key).find(([, from, to]) => from <= start && end <= to);
    return holder ? this.words.get(holder[0]) : "";
  }

  overlapping(key) {
    const parts = JSON.parse(key);
    if (parts.length === 1) return [];
    const [start, end] = span(parts);
    return (this.periods.get(parts[0]) ?? [])
      .map((other) => [periodKey(...other), ...span(other)])
      .filter(([other, from, to]) => other !== key && from <= end && start <= to);
  }

  // Gives how many were spared: a step for several at once never changes a mark that was made on one alone.
  mark(label, wanted, { isGroup = false, spares = isGroup } = {}) {
    this.restore();
    const changes = [];
    let spared = 0;
    for (const [key, word] of wanted) {
      const against = [key, ...this.overlapping(key).map(([other]) => other)].filter(
        (each) => this.words.has(each) && this.words.get(each) !== word,
      );
      if (spares && against.some((each) => !this.byGroup.has(each))) spared += 1;
      else if (against.length || this.wordOn(key) !== word) changes.push(...against.map((each) => [each, ""]), [key, word]);
    }
    if (changes.length) this.steps.push({ label, changes, isGroup });
    this.store();
    return spared;
  }

  undo() {
    this.restore();
    const step = this.steps.pop();
    this.store();
    return step?.label;
  }

  asFile() {
    // An apostrophe keeps a spreadsheet from running an id as a formula. The reader takes it off again.
    const field = (id) => `"${id.replace(/^(?!-?\d+$)(?=\s*[=+@-])/, "'").replaceAll('"', '""')}"`;
    const lines = [...this.words].map(([key, word]) => {
      const [id, start, end] = JSON.parse(key);
      if (start === undefined) return `${field(id)},${word}${this.periods.size ? ",,," : ""}\n`;
      return `,${word},${field(id)},${field(start)},${field(end)}\n`;
    });
    return [`user,decision${this.periods.size ? ",item,start,end" : ""}\n`, ...lines].join("");
  }
}

// The keys and words of a decisions file, as this page or a spreadsheet saves one.
function readDecisions(text) {
  const mark = text.match(/[,;\t]/)?.[0] ?? ",";
  const cell = new RegExp(`(?:"((?:[^"]|"")*)"|([^${mark}\\r\\n]*))(${mark}|\\r\\n?|\\n|$)`, "gy");
  const rows = [[]];
  for (const [, quoted, plain, end] of text.matchAll(cell)) {
    rows.at(-1).push((quoted?.replaceAll('""', '"') ?? plain.trim()).replace(/^'(?=\s*[=+@-])/, ""));
    if (end !== mark) rows.push([]);
  }
  const names = rows.shift().map((name) => name.toLowerCase());
  const hasPeriods = ["item", "start", "end"].every((name) => names.includes(name));
  if (!names.includes("decision") || !(hasPeriods || names.includes("user"))) {
    throw new Error("it needs the columns user and decision, or item, start, end and decision");
  }
  const found = new Map();
  rows.forEach((row, place) => {
    const [user, item, start, end, said] = ["user", "item", "start", "end", "decision"].map((name) => row[names.indexOf(name)] ?? "");
    const [key, word] = [user ? accountKey(user) : periodKey(item, start, end), said.toLowerCase()];
    const fault =
      !["genuine", "fake"].includes(word) ? "says neither genuine nor fake"
      : !user && !(item && hasPeriods) ? "names no account or period"
      : !user && ![start, end].every((date) => /^(\d{4}-\d\d-\d\d.*|[\d.]*)$/.test(date)) ? "needs dates such as 2024-01-31"
      : (found.get(key) ?? word) !== word ? "contradicts an earlier one"
      : "";
    if (word && fault) throw new Error(`row ${place + 2} ${fault}`);
    if (word) found.set(key, word);
  });
  return [...found];
}
