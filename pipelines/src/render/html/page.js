"use strict";
// Builds the page from its data. Text only ever goes into text nodes. Long lists are drawn a page at a time.
const PAGE = 100;
const MOST_PRINTED = 2000;
const COLUMNS = [
  ["create", "created", "To create", "Created"],
  ["update", "updated", "To update", "Updated"],
  ["disable", "disabled", "To disable", "Disabled"],
  ["delete", "deleted", "To delete", "Deleted"],
  ["unchanged", "unchanged", "Unchanged", "Unchanged"],
  ["rejected", "rejected", "Rejected", "Rejected"],
];
const byId = (id) => document.getElementById(id);
const { about, targets, rejects } = JSON.parse(byId("data").textContent);
const systems = targets.filter((target) => !target.about.fleet);
const unwritten = about.planned || about.status === "guarded";
const figure = (number) => number.toLocaleString("en");

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

const cells = (tag, texts) => texts.map((text) => element(tag, "", text));

function drawHeading() {
  document.title = byId("title").textContent = about.title;
  const state = about.planned ? "nothing has been changed" : null;
  byId("subtitle").textContent = [about.made, about.rows, state].filter(Boolean).join(" · ");
  byId("approval").hidden = !about.planned;
  const notice = (kind, text) => byId("notices").append(element("p", `notice ${kind}`, text));
  if (about.error) notice("bad", about.error);
  for (const { about: sink } of systems.filter(({ about: sink }) => sink.error)) notice("bad", `${sink.name}: ${sink.error}`);
  for (const [code, message] of about.warnings) notice("", `warning[${code}]: ${message}`);
  for (const { about: sink } of systems) {
    const notes = sink.findings.filter((found) => found.severity === "note").map((found) => found.message);
    [sink.differences, ...notes].filter(Boolean).forEach((note) => notice("info", `${sink.name}: ${note}`));
  }
}

function drawTiles() {
  const sum = (of) => systems.reduce((total, target) => total + (target.about.plain ? 0 : of(target.about)), 0);
  const tiles = [
    ["disable", sum((sink) => sink.losing), unwritten ? "would lose access" : "lost access"],
    ["create", sum((sink) => sink.counts.created), unwritten ? "to create" : "created"],
    ["update", sum((sink) => sink.counts.updated), unwritten ? "to update" : "updated"],
    ["", sum((sink) => sink.counts.unchanged), "unchanged"],
    ["rejected", about.rejected, about.rejected === 1 ? "row rejected" : "rows rejected"],
  ];
  for (const [tint, number, words] of tiles) {
    byId("tiles").append(element("div", `tile ${number ? tint : ""}`, element("b", "", figure(number)), words));
  }
}

function drawCounts() {
  const head = COLUMNS.map(([tint, , future, past]) => element("th", `number ${tint}`, unwritten ? future : past));
  const body = element("tbody");
  for (const { about: sink } of targets) {
    const bar = element("div", "bar");
    for (const [tint, key] of COLUMNS.filter(([, key]) => sink.counts[key])) {
      const part = bar.appendChild(element("span", tint));
      part.style.flexGrow = sink.counts[key];
      part.title = `${figure(sink.counts[key])} ${key}`;
    }
    const status = sink.status === "guarded" ? "stopped by the guard" : sink.status + (sink.plain ? ", no diff" : "");
    const numbers = COLUMNS.map(([, key]) => element("td", "number", figure(sink.counts[key])));
    body.append(element("tr", "", ...cells("td", [element("b", "", sink.name), status]), ...numbers, element("td", "chart", bar)));
  }
  byId("counts").append(element("thead", "", element("tr", "", ...cells("th", ["Sink", "Status"]), ...head, element("th"))), body);
}

function personRow([sink, key, name, record, action, loss, remarks, fields]) {
  const grid = element("div", "fields");
  for (const parts = fields.split("\t"); parts.length >= 3; ) {
    const [field, before, after] = parts.splice(0, 3);
    const change = action === "create" ? [after] : [element("del", "", before), " → ", element("ins", "", after)];
    grid.append(element("span", "muted", field), element("span", "", ...change));
  }
  const ids = [name && `key ${key}`, record && `record ${record}`].filter(Boolean).join(" · ");
  return element("tr", "",
    element("td", "", element("span", `badge ${action}`, action)),
    element("td", "", element("b", "", name || key), element("div", "muted", ids)),
    element("td", "", sink),
    element("td", "", element("div", "why", loss ?? ""), grid, ...remarks.split("\t").map((remark) => element("div", "muted", remark))));
}

const plainRow = (texts) => element("tr", "", ...cells("td", texts));

/** A searchable table that holds only the rows asked for so far. */
class List {
  constructor(parent, { items, header, row, empty, className = "", printsAll = false }) {
    Object.assign(this, { items, row, empty, printsAll, matches: items });
    this.body = element("tbody");
    this.table = element("table", className, element("thead", "", element("tr", "", ...cells("th", header))), this.body);
    this.foot = element("p", "muted");
    parent.append(this.table, this.foot);
    this.showUpTo(PAGE);
  }

  showUpTo(limit) {
    const wanted = Math.min(limit, this.matches.length);
    for (let index = this.body.childElementCount; index < wanted; index++) this.body.append(this.row(this.matches[index]));
    const shown = this.body.childElementCount;
    this.table.hidden = shown === 0;
    this.foot.replaceChildren(shown > 0 ? "" : this.items.length ? "Nothing matches the search." : this.empty);
    if (shown < this.matches.length) {
      const more = element("button", "", "Show more");
      more.addEventListener("click", () => this.showUpTo(shown + 5 * PAGE));
      this.foot.append(`The first ${figure(shown)} of ${figure(this.matches.length)}.`, more);
    }
  }

  search(words) {
    this.texts ??= this.items.map((item) => String(item).toLowerCase());
    this.matches = this.items.filter((_, index) => words.every((word) => this.texts[index].includes(word)));
    this.body.replaceChildren();
    this.showUpTo(PAGE);
    return this.matches.length;
  }
}

function section(id, options) {
  byId(id).firstElementChild.append(element("span", "muted", ` ${figure(options.items.length)}`));
  return new List(byId(id), options);
}

function drawPeople() {
  const everyone = systems.flatMap((target) => target.changes.map((change) => [target.about.name, ...change]));
  const common = { header: ["Change", "Person", "Sink", "Fields"], row: personRow, className: "people" };
  const losing = everyone.filter((change) => change[5] !== null);
  const others = everyone.filter((change) => change[5] === null);
  const held = systems.flatMap(({ about: sink }) => [
    ...sink.withheld.map((key) => [key, sink.name, "missing from the feed, but withheld from the leavers"]),
    ...sink.skipped.map(({ key, reason }) => [key, sink.name, reason]),
  ]);
  byId("losing").classList.toggle("any", losing.length > 0);
  byId("held").hidden = held.length === 0;
  return [
    section("losing", { ...common, items: losing, empty: "Nobody.", printsAll: true }),
    section("changes", { ...common, items: others, empty: "None." }),
    section("held", { items: held, header: ["Key", "Sink", "Why"], row: plainRow, empty: "" }),
  ];
}

function drawRejects() {
  const groups = new Map();
  for (const [group, ...reject] of rejects) (groups.get(group) ?? groups.set(group, []).get(group)).push(reject);
  const parent = byId("rejects");
  parent.firstElementChild.append(element("span", "muted", ` ${figure(about.rejected)}`));
  if (rejects.length === 0) parent.append(element("p", "muted", "None."));
  if (rejects.length < about.rejected) parent.append(element("p", "muted", `The first ${figure(rejects.length)} are listed.`));
  return [...groups].sort((a, b) => b[1].length - a[1].length).map(([reason, items]) => {
    const summary = element("summary", "", element("span", "badge rejected", figure(items.length)), ` ${reason}`);
    const details = parent.appendChild(element("details", "", summary));
    details.open = groups.size <= 3;
    const header = ["Origin", "Key", "Sink", "Field", "Reason"];
    return Object.assign(new List(details, { items, header, row: plainRow, empty: "" }), { details });
  });
}

function search() {
  const query = byId("search").value.trim();
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  let found = 0;
  for (const list of lists) {
    const matches = list.search(words);
    if (list.details) Object.assign(list.details, { hidden: matches === 0, open: list.details.open || query !== "" });
    found += matches;
  }
  byId("found").textContent = query && `Showing only what matches “${query}”: ${figure(found)}`;
}

drawHeading();
drawTiles();
drawCounts();
const lists = [...drawPeople(), ...drawRejects()];

let typing;
byId("search").addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(search, 80);
});
// A link may carry a search, as plan.html#q=smith.
byId("search").value = new URLSearchParams(location.hash.slice(1)).get("q") ?? "";
if (byId("search").value) search();
addEventListener("beforeprint", () => {
  for (const list of lists) {
    list.showUpTo(list.printsAll ? Infinity : MOST_PRINTED);
    if (list.details) list.details.open = true;
  }
});
