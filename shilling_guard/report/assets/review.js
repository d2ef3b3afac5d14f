// A moderator's work: decide on findings, accounts and periods, look one up, and save or load the decisions.

const WORDS = {
  account: { genuine: ["Genuine", "Keep it and all its ratings"], fake: ["Fake", "Remove it with all its ratings"] },
  period: { genuine: ["Count", "Keep all its ratings"], fake: ["Leave out", "Remove its high or its low ratings, and no account"] },
};

function button(textContent, act, properties = {}) {
  const made = element("button", { type: "button", textContent, ...properties });
  made.addEventListener("click", act);
  return made;
}

// An element that shows the marks, and is brought up to date whenever they change.
function live(node, update) {
  node.classList.add("live");
  (node.update = update)();
  return node;
}

class Review {
  constructor(bar) {
    const data = JSON.parse(document.getElementById("review-data").textContent);
    this.marks = new Marks(data.report, data.decisions);
    this.findings = new Map(data.findings.map((finding) => [finding.number, finding]));
    this.others = data.others;
    this.columns = Object.entries(data.ratings);
    this.accounts = new Map();
    let start = 0;
    for (const [id, shown, total] of data.accounts) {
      this.accounts.set(id, { start, shown, total });
      start += shown;
    }
    this.listings = listings.filter((listing) => listing.root.dataset.marks === "account");
    this.bar = bar;
    this.joinBar();
    for (const listing of listings) this.join(listing);
    for (const panel of document.querySelectorAll(".decide[data-number]")) this.joinPanel(panel);
    this.joinLookup(document.getElementById("lookup"));
    for (const name of ["storage", "pageshow"]) addEventListener(name, () => (this.marks.restore(), this.say("")));
    addEventListener("beforeunload", (event) => !this.marks.isKept && this.marks.steps.length && event.preventDefault());
    this.say("");
  }

  say(news) {
    const { words, steps, isKept } = this.marks;
    const genuine = [...words.values()].filter((word) => word === "genuine").length;
    const counts = words.size ? `Marks: ${commas(genuine)} genuine, ${commas(words.size - genuine)} fake.` : "No marks yet.";
    const risk = isKept ? "" : "This browser cannot keep them, so save before you leave.";
    this.bar.querySelector("output").textContent = [counts, risk, news].filter(Boolean).join(" ");
    Object.assign(document.getElementById("undo"), { disabled: !steps.length, title: steps.at(-1)?.label ?? "" });
    this.bar.hidden = !(steps.length || news);
    for (const node of document.querySelectorAll(".live")) node.update();
  }

  mark(label, wanted, options) {
    const spared = this.marks.mark(label, wanted, options);
    this.say(`${label}.${spared ? ` ${commas(spared)} kept the mark that you had given.` : ""}`);
  }

  joinBar() {
    const on = (id, name, act) => document.getElementById(id).addEventListener(name, act);
    // The bar floats over the page, so whatever gets the focus must stop above it.
    new ResizeObserver(() => {
      document.documentElement.style.scrollPaddingBottom = `${this.bar.offsetHeight + 24}px`;
    }).observe(this.bar);
    addEventListener("focusin", ({ target }) => {
      const hidden = target.getBoundingClientRect().bottom - this.bar.getBoundingClientRect().top;
      if (!this.bar.hidden && !this.bar.contains(target) && target.matches(":focus-visible") && hidden > 0) scrollBy(0, hidden + 24);
    });
    on("undo", "click", () => this.say(`Undone: ${this.marks.undo() ?? "nothing"}.`));
    on("save", "click", () => {
      this.marks.restore();
      const href = URL.createObjectURL(new Blob([this.marks.asFile()], { type: "text/csv" }));
      element("a", { href, download: "decisions.csv" }).click();
      // A page is never told whether a download ended well.
      this.say("Your browser was asked to save decisions.csv. Check that the file is there.");
    });
    on("load", "click", () => document.getElementById("file").click());
    on("file", "change", async ({ target }) => {
      const [file] = target.files;
      try {
        this.mark(`Loaded ${file.name}`, readDecisions(await file.text()), { spares: true });
      } catch (error) {
        this.say(`Nothing was loaded: ${error.message}.`);
      }
      target.value = "";
    });
  }

  join(listing) {
    const { marks: kind } = listing.root.dataset;
    if (!kind) return;
    const text = (label, row) => listing.column(label)?.text(row) ?? "";
    const keyOf = (row) =>
      kind === "account" ? accountKey(listing.idOf(row)) : periodKey(listing.idOf(row), text("From", row), text("To", row));
    const findingOf = (row) => this.findings.get(Number(text("Finding", row).match(/\d+/)));
    listing.root.querySelector("thead tr").append(element("th", { scope: "col", textContent: "Your decision" }));
    listing.markOf = (row) => (kind === "finding" ? this.standing(findingOf(row)) : this.marks.wordOn(keyOf(row)) || "undecided");
    listing.extend = (line, row) => {
      const cell = Object.assign(line.insertCell(), { className: "review" });
      if (kind === "finding") return this.joinRow(line, cell, findingOf(row));
      cell.append(...this.toggles(kind, keyOf(row), `${kind === "period" ? "the period of item" : kind} ${listing.columns[0].text(row)}`));
      if (kind === "account") cell.append(this.opener(line, listing.idOf(row)));
    };
    listing.filter();
  }

  // Buttons, since a browser that goes back refills a form's fields by their places.
  toggles(kind, key, name) {
    return Object.entries(WORDS[kind]).map(([word, [label, title]]) => {
      const isOn = () => this.marks.wordOn(key) === word;
      const press = () => this.mark(isOn() ? `Took the mark off ${name}` : `Marked ${name} ${word}`, [[key, isOn() ? "" : word]]);
      const toggle = button(label, press, { className: word, title, ariaLabel: `${label}: ${name}` });
      return live(toggle, () => toggle.setAttribute("aria-pressed", isOn()));
    });
  }

  opener(line, id) {
    const made = button("Ratings", () => {
      const wasOpen = made.ariaExpanded === "true";
      made.ariaExpanded = String(!wasOpen);
      if (wasOpen) line.nextSibling.remove();
      else line.after(this.ratingsOf(id, line.cells.length));
    }, { ariaExpanded: "false" });
    return made;
  }

  // What a finding's buttons mark. Removing flagged accounts must not sweep in the real-looking ones beside them.
  keysOf(finding) {
    if (finding.kind === "surge") return (finding.keys ??= finding.items.map(([item, , start, end]) => periodKey(item, start, end)));
    return (finding.keys ??= this.listings.flatMap((listing) => {
      const numbers = listing.column("Campaign");
      const isOwn = (row) => Number(numbers ? numbers.text(row) : listing.root.dataset.number) === finding.number;
      const isMeant = (row) => listing.isFlagged(row) || finding.kind !== "fake accounts";
      return range(listing.order.length).filter((row) => isOwn(row) && isMeant(row)).map((row) => accountKey(listing.idOf(row)));
    }));
  }

  standing(finding) {
    const words = this.keysOf(finding).map((key) => this.marks.wordOn(key));
    const [kept, removed] = ["genuine", "fake"].map((word) => words.filter((each) => each === word).length);
    const [stays, goes] = finding.kind === "surge" ? ["counted", "left out"] : ["kept", "removed"];
    if (!kept && !removed) return "undecided";
    if (kept === finding.size || removed === finding.size) return `decided: ${kept ? stays : goes}`;
    const open = finding.size - kept - removed;
    return `${commas(kept)} ${stays}, ${commas(removed)} ${goes}${open ? `, ${commas(open)} undecided` : ""}`;
  }

  choose(finding, word, label) {
    const keys = this.keysOf(finding);
    const part = keys.length < finding.size ? ` (only ${commas(keys.length)} are on this page)` : "";
    this.mark(`${finding.title}: ${label.toLowerCase()}${part}`, keys.map((key) => [key, word]), { isGroup: keys.length > 1 });
  }

  status(finding, holder) {
    const status = element("output", { className: "status" });
    return live(status, () => {
      const standing = this.standing(finding);
      status.textContent = standing[0].toUpperCase() + standing.slice(1);
      holder.classList.toggle("decided", !standing.includes("undecided"));
    });
  }

  // A finding with a card is decided there, beside its evidence.
  joinRow(line, cell, finding) {
    const card = document.getElementById(`campaign-${finding.number}`);
    cell.append(this.status(finding, line));
    line.cells[0].replaceChildren(this.linkTo(finding));
    for (const [word, label, effect] of card ? [] : finding.choices) {
      const choice = button(label, () => this.choose(finding, word, label), { className: `all-${word}` });
      cell.append(choice, element("small", { textContent: effect }));
    }
  }

  linkTo(finding) {
    const card = document.getElementById(`campaign-${finding.number}`);
    const home = this.listings.find((listing) => listing.column(finding.kind === "surge" ? "Surge" : "Campaign"));
    const link = element("a", { href: `#${(card ?? home?.root)?.id ?? "next"}`, textContent: finding.title });
    if (!card && home) link.addEventListener("click", () => home.find(finding.title));
    return link;
  }

  joinPanel(panel) {
    const finding = this.findings.get(Number(panel.dataset.number));
    panel.querySelector("h3").append(" ", this.status(finding, panel.closest("section")));
    for (const choice of panel.querySelectorAll("button")) {
      choice.disabled = false;
      choice.addEventListener("click", () => this.choose(finding, choice.value, choice.textContent));
    }
  }

  ratingsOf(id, width) {
    const line = element("tr", { className: "ratings" });
    const cell = Object.assign(line.insertCell(), { colSpan: width });
    const account = this.accounts.get(id);
    if (!account) {
      cell.textContent = "This page had no room for its ratings. shilling-guard explain gives its case.";
      return line;
    }
    const table = element("table", {});
    table.createTHead().insertRow().append(...this.columns.map(([label]) => element("th", { textContent: label })));
    const body = table.createTBody();
    for (const row of range(account.shown)) {
      const rating = body.insertRow();
      for (const [label, { texts, codes }] of this.columns) {
        const textContent = texts[codes ? codes[account.start + row] : account.start + row];
        Object.assign(rating.insertCell(), { textContent }).dataset.label = label;
      }
    }
    const part = account.shown < account.total ? `The latest ${account.shown} of ${commas(account.total)}. ` : "";
    const note = `${part}Items with a finding come first. "Others" leaves out all that is set aside.`;
    cell.append(element("p", { className: "aside", textContent: note }), element("div", {}));
    cell.lastChild.append(table);
    return line;
  }

  joinLookup(root) {
    const [input, , answer] = root.children;
    root.hidden = false;
    input.addEventListener("input", () => {
      const wanted = input.value.trim().toLowerCase();
      const found = wanted ? [...this.accountsLike(wanted), ...this.itemsLike(wanted)] : [];
      const lines = found.length || !wanted ? found.slice(0, 10) : [[this.whyNone()]];
      answer.replaceChildren(...lines.map(() => element("p", {})));
      lines.forEach((parts, place) => answer.children[place].append(...parts));
    });
  }

  accountsLike(wanted) {
    const said = new Map();
    for (const listing of this.listings) {
      for (const row of listing.order.filter((each) => listing.idOf(each).toLowerCase() === wanted)) {
        const link = element("a", { href: `#${listing.root.id}`, textContent: listing.root.dataset.place });
        link.addEventListener("click", () => listing.find(listing.columns[0].text(row)));
        said.set(listing.idOf(row), [listing.isFlagged(row) ? "flagged, " : "not flagged, but listed ", link, ". "]);
      }
    }
    for (const id of (this.others ?? []).filter((each) => each.toLowerCase() === wanted)) said.set(id, ["not flagged, and in no campaign. "]);
    for (const [id, start] of [...this.marks.words.keys()].map((key) => JSON.parse(key))) {
      if (start === undefined && id.toLowerCase() === wanted && !said.has(id)) said.set(id, ["marked, but not listed here. "]);
    }
    return [...said].map(([id, parts]) => [`Account ${id} is `, ...parts, ...this.toggles("account", accountKey(id), `account ${id}`)]);
  }

  itemsLike(wanted) {
    return [...this.findings.values()].flatMap((finding) =>
      finding.items
        .filter(([item, name]) => item.toLowerCase() === wanted || (wanted.length > 2 && name.toLowerCase().includes(wanted)))
        .map(([item, name]) => [`Item ${item}${name && ` (${name})`} is in `, this.linkTo(finding), "."]),
    );
  }

  whyNone() {
    if (!this.listings.every((listing) => listing.isWhole)) return "Not on this page, which holds only part of the accounts. See accounts.csv.";
    return this.others
      ? "No account has this id, and no finding has such an item."
      : "In no finding. This page cannot tell whether the id is an account's: see accounts.csv.";
  }
}

const review = new Review(document.getElementById("decisions-bar"));
