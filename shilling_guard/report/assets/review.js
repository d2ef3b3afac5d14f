// A moderator's work: look an account up, see its ratings, mark it, and save the decisions.

class Review {
  constructor(bar) {
    const data = JSON.parse(document.getElementById("review-data").textContent);
    this.decisions = new Map(data.decisions);
    this.others = data.others && new Set(data.others);
    this.columns = Object.entries(data.ratings);
    this.accounts = new Map();
    let start = 0;
    for (const [id, shown, total] of data.accounts) {
      this.accounts.set(id, { start, shown, total });
      start += shown;
    }
    this.bar = bar;
    this.listings = [];
    bar.querySelector("button").addEventListener("click", () => this.save());
    addEventListener("beforeunload", (event) => this.unsaved && event.preventDefault());
  }

  join(listing) {
    this.listings.push(listing);
    listing.root.querySelector("thead tr").append(element("th", { scope: "col", textContent: "Review" }));
    listing.extend = (line, row) => this.addControls(line, listing.idOf(row));
    listing.filter();
    const { kind } = listing.root.dataset;
    if (!kind) return;
    // Confirming a campaign must not sweep in its real-looking accounts with the flagged ones.
    const flagged = listing.order.filter((row) => listing.isFlagged(row));
    const groups = [["genuine", kind === "surge" ? "Keep" : "Clear", listing.order, ""]];
    if (flagged.length) groups.push(["fake", "Confirm", flagged, " flagged"]);
    // A surge accuses nobody, so no one click may call all its people fake.
    else if (kind !== "surge") groups.push(["fake", "Confirm", listing.order, ""]);
    for (const [word, verb, rows, which] of groups) {
      const textContent = `${verb} all ${commas(rows.length)}${which}${listing.isWhole ? "" : " on this page"}`;
      const button = element("button", { type: "button", className: `all-${word}`, textContent });
      button.addEventListener("click", () => {
        this.mark(rows.map((row) => listing.idOf(row)), word);
        listing.show(listing.start);
      });
      listing.root.querySelector(".controls").append(button);
    }
  }

  addControls(line, id) {
    const choice = element("select", { ariaLabel: `The decision on account ${id}` });
    choice.append(new Option("Undecided", ""), new Option("Genuine", "genuine"), new Option("Fake", "fake"));
    choice.value = this.decisions.get(id) ?? "";
    choice.addEventListener("change", () => this.mark([id], choice.value));
    const opener = element("button", { type: "button", textContent: "Ratings", ariaExpanded: "false" });
    opener.addEventListener("click", () => {
      const wasOpen = opener.ariaExpanded === "true";
      opener.ariaExpanded = String(!wasOpen);
      if (wasOpen) line.nextSibling.remove();
      else line.after(this.ratingsOf(id, line.cells.length));
    });
    Object.assign(line.insertCell(), { className: "review" }).append(opener, choice);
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

  mark(ids, word) {
    for (const id of ids) word ? this.decisions.set(id, word) : this.decisions.delete(id);
    this.report(true);
  }

  report(unsaved) {
    this.unsaved = unsaved;
    const cleared = [...this.decisions.values()].filter((word) => word === "genuine").length;
    const counts = `${commas(cleared)} genuine, ${commas(this.decisions.size - cleared)} fake`;
    this.bar.querySelector("output").textContent = `${counts}. ${unsaved ? "Not saved yet." : "Saved."}`;
    this.bar.hidden = false;
  }

  save() {
    // An apostrophe keeps a spreadsheet from running an id as a formula. The reader takes it off again.
    const field = (id) => `"${id.replace(/^(?!-?\d+$)(?=\s*[=+@-])/, "'").replaceAll('"', '""')}"`;
    const lines = [...this.decisions].map(([id, word]) => `${field(id)},${word}\n`);
    const href = URL.createObjectURL(new Blob(["user,decision\n", ...lines], { type: "text/csv" }));
    element("a", { href, download: "decisions.csv" }).click();
    this.report(false);
  }

  offerLookup(root) {
    const [input, answer] = root.children;
    root.hidden = false;
    input.addEventListener("input", () => answer.replaceChildren(...this.lookUp(input.value.trim())));
  }

  lookUp(id) {
    if (!id) return [];
    const home = this.listings.find((listing) => listing.rowOf(id) >= 0);
    if (home) {
      const link = element("a", { href: `#${home.root.id}`, textContent: home.root.dataset.place });
      link.addEventListener("click", () => {
        home.search.value = home.columns[0].text(home.rowOf(id));
        home.filter();
      });
      return [home.isFlagged(home.rowOf(id)) ? "Flagged, " : "Not flagged, but listed ", link, "."];
    }
    if (this.others?.has(id)) return ["Not flagged, and in no campaign."];
    if (!this.listings.every((listing) => listing.isWhole)) {
      return ["Not on this page, which holds only part of the accounts. See accounts.csv."];
    }
    return this.others
      ? ["No account in the table has this id."]
      : ["In no campaign. This page cannot tell whether the id is an account's: see accounts.csv."];
  }
}

const review = new Review(document.getElementById("decisions-bar"));
for (const listing of listings) if (listing.root.dataset.place) review.join(listing);
review.offerLookup(document.getElementById("lookup"));
