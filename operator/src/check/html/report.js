// Draws the matrix, and adds search and paging to the lists. Text from a cluster only ever becomes
// a text node.
"use strict";

/**
 * @typedef {number | "platform" | "anyone" | "strangers" | "others" | "every"} Party
 * @typedef {keyof typeof ACCESS} Access
 * @typedef {{who: number | null, may: number, binding: number | null, role: number | null,
 *   possible?: boolean}} Step
 * @typedef {{from: Party[], to: Party, access: Access, level: string, steps: Step[],
 *   cut?: number}} Way
 * @typedef {{tenant: number | null, words: string[]}} Query
 * @typedef {Map<Party, Way[]>} Row
 */

const ROWS = 8;
const COLUMNS = 8;
const WAYS_AT_A_TIME = 5;

const ACCESS = {
  direct: { sign: "●", words: "direct", gravity: 4 },
  indirect: { sign: "◆", words: "indirect", gravity: 4 },
  undecided: { sign: "?", words: "undecided", gravity: 3 },
  excepted: { sign: "○", words: "excepted", gravity: 2 },
  platform: { sign: "■", words: "platform", gravity: 1 },
  own: { sign: "⌂", words: "its own", gravity: 0 },
};
const PARTIES = {
  platform: "Platform",
  anyone: "Anyone",
  strangers: "Strangers",
  others: "Other tenants",
  every: "Every tenant",
};
/** @type {Party[]} */
const PINNED_ROWS = ["platform", "anyone", "strangers", "others"];
/** @type {Record<string, string>} */
const MARKS = { holds: "holds", broken: "broken", unknown: "cannot tell", exempt: "not required" };

/** @param {string} id */
function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {...(Node | string)} children
 */
function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/**
 * @param {string} text
 * @param {() => void} act
 */
function button(text, act, className = "") {
  const element = make("button", className, text);
  element.addEventListener("click", act);
  return element;
}

/** @type {{tenants: string[], levels: string[], texts: string[], ways: Way[]}} */
const data = JSON.parse(byId("data").textContent ?? "");
const search = /** @type {HTMLInputElement} */ (byId("search"));

// Search

/**
 * `tenant:NAME` is that tenant and no other. Any other word may be anywhere in the text.
 * @param {string} text
 * @returns {Query}
 */
function parse(text) {
  const chosen = /^\s*tenant:(.*)$/.exec(text)?.[1];
  const isChosen = (/** @type {string} */ name) => `${chosen} `.startsWith(`${name} `);
  const tenant = chosen === undefined ? -1 : data.tenants.findLastIndex(isChosen);
  const rest = chosen?.slice(data.tenants[tenant]?.length ?? 0) ?? text;
  const words = rest.toLowerCase().split(/\s+/).filter(Boolean);
  return { tenant: tenant < 0 ? null : tenant, words };
}

/**
 * @param {Query} query
 * @param {() => string} textOf
 */
function hasWords(query, textOf) {
  const text = query.words.length > 0 ? textOf().toLowerCase() : "";
  return query.words.every((word) => text.includes(word));
}

// Lists

/**
 * Gives a row of the scorecard its words, and a way down to the tenant's evidence.
 * @param {HTMLElement} row
 */
function enrich(row) {
  const heading = row.querySelector(".scores th");
  if (!heading || heading.childElementCount > 0) {
    return;
  }
  const choose = () => {
    search.value = `tenant:${heading.textContent}`;
    refresh();
    byId("reach").scrollIntoView();
    search.focus({ preventScroll: true });
  };
  heading.replaceChildren(button(heading.textContent ?? "", choose, "link"));
  for (const cell of row.querySelectorAll("td")) {
    const mark = MARKS[cell.className];
    if (mark) {
      cell.title ||= mark;
      cell.ariaLabel = `${cell.title} ${cell.textContent?.replace(/\D/g, "")}`.trim();
    }
  }
}

/**
 * Shows a list's first rows, and returns what searches it.
 * @param {HTMLElement} list
 */
function paged(list) {
  const rows = /** @type {HTMLElement[]} */ ([...list.children]);
  const page = Number(list.dataset.page);
  let found = rows;
  let limit = page;
  const status = make("span", "");
  status.role = "status";
  const more = button("Show more", () => show(limit + 5 * page));
  const footer = make("p", "more", status, more);
  (list.closest(".scroll") ?? list.closest("table") ?? list).after(footer);

  /** @param {number} count */
  function show(count) {
    limit = count;
    found.forEach((row, position) => row.classList.toggle("beyond", position >= limit));
    found.slice(0, limit).forEach(enrich);
    const noun = found.length < rows.length ? " that match" : "";
    const counts = `${Math.min(limit, found.length)} of ${found.length}${noun}`;
    status.textContent = found.length > 0 ? counts : "Nothing matches.";
    more.hidden = found.length <= limit;
    footer.hidden = more.hidden && found.length === rows.length;
  }

  return (/** @type {Query} */ query) => {
    for (const row of "search" in list.dataset ? rows : []) {
      const tenants = row.dataset.tenants ?? "";
      const isOwn =
        query.tenant === null || tenants === "*" || tenants.split(" ").includes(`${query.tenant}`);
      row.hidden = !isOwn || !hasWords(query, () => row.textContent ?? "");
    }
    found = rows.filter((row) => !row.hidden);
    show(page);
  };
}

// Routes

/** @param {Party} party */
function nameOf(party) {
  return typeof party === "number" ? data.tenants[party] : PARTIES[party];
}

/** @param {number | null | undefined} position */
function textAt(position) {
  return data.texts[position ?? -1] ?? "";
}

/** @param {Way} way */
function gravity(way) {
  const level = data.levels.indexOf(way.level) + 1;
  return 100 * ACCESS[way.access].gravity + 2 * level + Number(way.access === "direct");
}

/**
 * For what to show first: among ways of a kind, one into every tenant outranks any level.
 * @param {Way} way
 */
function urgency(way) {
  return gravity(way) + (way.to === "every" ? 50 : 0);
}

/** @param {Way} way */
function describe(way) {
  const possibly = way.steps.some((step) => step.possible) ? "possibly " : "";
  return `${ACCESS[way.access].words}, ${possibly}${way.level}`;
}

/**
 * @param {Step} step
 * @param {boolean} isCut
 */
function drawStep(step, isCut) {
  const may = `may ${step.possible ? "possibly " : ""}${textAt(step.may)}`;
  const arrow = make("div", step.possible ? "step possible" : "step", make("p", "", may));
  if (step.binding !== null) {
    const role = step.role === null ? "" : ` (${textAt(step.role)})`;
    const through = make("p", "aside", `through ${textAt(step.binding)}${role} `);
    through.append(isCut ? make("span", "badge high", "cut here") : "");
    arrow.append(through);
  }
  return make("li", "", make("span", "node", textAt(step.who) || "whoever is given that"), arrow);
}

/** @param {Way} way */
function drawWay(way) {
  const title = make("span", `badge ${way.access}`, `${ACCESS[way.access].sign} ${describe(way)}`);
  if (way.steps.length === 0) {
    const why = "Its steps may name other tenants, so only the whole cluster's report has them.";
    return make("div", "way", title, make("p", "aside", why));
  }
  const isWrong = ACCESS[way.access].gravity === ACCESS.direct.gravity;
  const steps = way.steps.map((step, position) => drawStep(step, isWrong && position === 0));
  const end = make("li", "", make("span", "node", nameOf(way.to)));
  const drawn = make("div", "way", title, make("ol", "", ...steps, end));
  drawn.append(way.cut === undefined ? "" : make("code", "", textAt(way.cut)));
  return drawn;
}

/**
 * @param {string} title
 * @param {Way[]} ways
 */
function showRoutes(title, ways) {
  const panel = byId("route");
  const count = make("span", "count", ` ${ways.length}\u00a0way${ways.length === 1 ? "" : "s"}`);
  let shown = 0;
  const more = button("Show more", extend);
  const footer = make("p", "more", more);
  function extend() {
    footer.before(...ways.slice(shown, shown + WAYS_AT_A_TIME).map(drawWay));
    shown += WAYS_AT_A_TIME;
    footer.hidden = shown >= ways.length;
  }
  panel.replaceChildren(make("h3", "", title, count), footer);
  extend();
}

// The matrix

/**
 * The ways that a query finds, by where they start and where they lead.
 * @param {Query} query
 */
function rowsOf(query) {
  /** @type {Map<Party, Row>} */
  const rows = new Map();
  for (const way of data.ways) {
    const texts = () => way.steps.flatMap((step) => [step.who, step.may, step.binding, step.role]);
    for (const from of way.from) {
      const isOwn = [null, from, way.to].includes(query.tenant) || way.to === "every";
      const text = () => [nameOf(from), nameOf(way.to), describe(way), ...texts().map(textAt)];
      if (isOwn && hasWords(query, () => text().join(" "))) {
        const row = rows.get(from) ?? new Map();
        const ways = row.get(way.to) ?? [];
        ways.push(way);
        rows.set(from, row.set(way.to, ways));
      }
    }
  }
  return rows;
}

/**
 * Parties, those with the gravest way first, and of those the ones with the most.
 * @param {Iterable<[Party, Way[]]>} cells
 */
function ranked(cells) {
  /** @type {Map<Party, {gravest: number, count: number}>} */
  const scores = new Map();
  for (const [party, ways] of cells) {
    const score = scores.get(party) ?? { gravest: 0, count: 0 };
    for (const way of ways) {
      score.gravest = Math.max(score.gravest, urgency(way));
      score.count += 1;
    }
    scores.set(party, score);
  }
  const sorted = [...scores].sort(([, a], [, b]) => b.gravest - a.gravest || b.count - a.count);
  return sorted.map(([party]) => party).filter((party) => typeof party === "number");
}

/**
 * The ways of one cell, gravest first. A right everywhere is one in each other tenant too.
 * @param {Row | undefined} row
 * @param {Party} from
 * @param {Party} to
 */
function waysIn(row, from, to) {
  const isOther = to !== "every" && to !== from;
  const ways = [...(row?.get(to) ?? []), ...((isOther && row?.get("every")) || [])];
  return ways.sort((a, b) => gravity(b) - gravity(a));
}

/**
 * @param {Party} party
 * @param {string} scope
 */
function heading(party, scope) {
  const cell = make("th", typeof party === "number" ? "" : "party", nameOf(party));
  cell.scope = scope;
  cell.title = nameOf(party);
  return cell;
}

/**
 * @param {Map<Party, Row>} rows
 * @param {Party[]} sources
 * @param {Party[]} targets
 */
function drawTable(rows, sources, targets) {
  const corner = make("th", "corner", "from ↓  into →");
  const head = make("tr", "", corner, ...targets.map((to) => heading(to, "col")));
  // A row must not look harmless because its ways lead to columns that are not on show.
  const hidden = (/** @type {Party} */ from) =>
    [...(rows.get(from)?.keys() ?? [])].filter((to) => to !== from && !targets.includes(to)).length;
  const isCut = sources.some((from) => hidden(from) > 0);
  head.append(isCut ? make("th", "rest", "more") : "");
  const body = make("tbody", "");
  let gravest = { score: -1, choose: () => byId("route").replaceChildren() };
  for (const from of sources) {
    const line = body.appendChild(make("tr", "", heading(from, "row")));
    for (const to of targets) {
      const cell = line.appendChild(make("td", ""));
      const ways = waysIn(rows.get(from), from, to);
      const [first] = ways;
      if (!first) {
        continue;
      }
      const title = `${nameOf(from)} → ${nameOf(to)}`;
      const choose = () => {
        for (const other of body.querySelectorAll("button")) {
          other.ariaPressed = `${other === mark}`;
          other.tabIndex = other === mark ? 0 : -1;
        }
        showRoutes(title, ways);
      };
      const mark = button(`${ACCESS[first.access].sign}\u00a0${first.level}`, choose, first.access);
      mark.title = mark.ariaLabel = `${title}: ${describe(first)}`;
      cell.append(mark);
      // A tenant in another is graver than a stranger there.
      const score = urgency(first) - (from === "strangers" ? 60 : 0);
      if (score > gravest.score) {
        gravest = { score, choose };
      }
    }
    const unseen = hidden(from);
    line.append(isCut ? make("td", "rest", unseen > 0 ? `+${unseen}` : "") : "");
  }
  byId("matrix").replaceChildren(make("table", "", make("thead", "", head), body));
  gravest.choose();
}

/**
 * Buttons that move a window over rows or columns. They stay in place, and so keep the focus.
 * @param {string} noun
 * @param {number} size
 * @param {() => void} moved
 */
function pager(noun, size, moved) {
  let start = 0;
  let length = 0;
  const move = (/** @type {number} */ by) => {
    if (start + by >= 0 && start + by < length) {
      start += by;
      moved();
    }
  };
  const back = button("‹", () => move(-size));
  const forth = button("›", () => move(size));
  back.ariaLabel = `Previous ${noun}`;
  forth.ariaLabel = `Next ${noun}`;
  const status = make("span", "");
  const element = byId("pagers").appendChild(make("div", "", back, forth, status));
  return {
    rewind: () => void (start = 0),
    window(/** @type {Party[]} */ all) {
      length = all.length;
      const end = Math.min(start + size, length);
      status.textContent = `${start + 1}–${end} of ${length} ${noun}`;
      back.ariaDisabled = `${start === 0}`;
      forth.ariaDisabled = `${end === length}`;
      element.hidden = length <= size;
      return all.slice(start, end);
    },
  };
}

/**
 * Returns what searches the matrix. A few tenants are all shown. Of many, the rows are those that
 * can get out of themselves, and the columns are those that the rows on show get into, with each
 * row's gravest first.
 */
function matrix() {
  /** @type {Map<Party, Row>} */
  let rows = new Map();
  /** @type {Party[]} */
  let sources = [];
  /** @type {Party[]} */
  let fixed = [];
  const rowPager = pager("tenants that reach others", ROWS, () => {
    columnPager.rewind();
    draw();
  });
  const columnPager = pager("tenants that these reach", COLUMNS, draw);

  function draw() {
    const pinned = PINNED_ROWS.filter((party) => party === "platform" || rows.has(party));
    const shown = rowPager.window(sources);
    /** @param {Party[]} parties */
    const reached = (parties) => ranked(parties.flatMap((from) => [...(rows.get(from) ?? [])]));
    const gravest = shown.flatMap((from) => reached([from]).find((to) => to !== from) ?? []);
    const tenants = new Set([...fixed, ...gravest, ...reached(shown), ...reached(pinned)]);
    /** @type {Party[]} */
    const targets = ["every", ...columnPager.window([...tenants])];
    if ([...rows.values()].some((row) => row.has("others"))) {
      targets.push("others");
    }
    drawTable(rows, [...pinned, ...shown], targets);
  }

  return (/** @type {Query} */ query) => {
    rows = rowsOf(query);
    const isSearch = query.tenant !== null || query.words.length > 0;
    const areFew = data.tenants.length <= COLUMNS && !isSearch;
    if (!areFew && !isSearch) {
      rows.forEach((row, from) => row.size === 1 && row.has(from) && rows.delete(from));
    }
    fixed = areFew ? [...data.tenants.keys()] : query.tenant === null ? [] : [query.tenant];
    /** @type {[Party, Way[]][]} */
    const outgoing = [...rows].map(([from, row]) => [from, [...row.values()].flat()]);
    sources = [...new Set([...fixed, ...ranked(outgoing)])];
    rowPager.rewind();
    columnPager.rewind();
    draw();
  };
}

/**
 * The arrow keys move among the cells that have a way; left and right go through them all.
 * @param {KeyboardEvent} event
 */
function moveInMatrix(event) {
  const marks = [...byId("matrix").querySelectorAll("button")];
  const here = marks.findIndex((mark) => mark === event.target);
  const column = (/** @type {HTMLElement} */ mark) => mark.closest("td")?.cellIndex;
  const isInColumn = (/** @type {HTMLElement} */ mark) => column(mark) === column(marks[here]);
  /** @type {Record<string, () => HTMLElement | undefined>} */
  const moves = {
    ArrowLeft: () => marks[here - 1],
    ArrowRight: () => marks[here + 1],
    ArrowUp: () => marks.slice(0, here).findLast(isInColumn),
    ArrowDown: () => marks.slice(here + 1).find(isInColumn),
  };
  const next = here < 0 ? undefined : moves[event.key]?.();
  if (next) {
    event.preventDefault();
    next.focus();
    next.click();
  }
}

// The start

const lists = /** @type {NodeListOf<HTMLElement>} */ (document.querySelectorAll("[data-page]"));
const searchers = [...[...lists].map(paged), matrix()];

function refresh() {
  const query = parse(search.value);
  document.body.classList.toggle("searching", search.value.trim() !== "");
  searchers.forEach((searcher) => searcher(query));
}

for (const [access, { sign, words }] of Object.entries(ACCESS)) {
  byId("legend").append(make("span", "", make("i", access, sign), ` ${words}`));
}
byId("matrix").addEventListener("keydown", moveInMatrix);
search.addEventListener("input", refresh);
document.addEventListener("keydown", (event) => {
  if (event.key === "/" && event.target !== search) {
    event.preventDefault();
    search.focus();
  }
});
search.hidden = false;
document.documentElement.className = "";
refresh();
