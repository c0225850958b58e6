// What the dashboard and the lab's page share. They only show what Python has worked out.

let answeredAt = null; // when the server last did, in seconds since the epoch

// As the commands write it, in this browser's time zone.
function moment(seconds) {
  if (seconds === null) return "";
  const date = new Date(Math.round(seconds) * 1000);
  const local = new Date(date - date.getTimezoneOffset() * 60_000);
  return local.toISOString().slice(0, date.getSeconds() ? 19 : 16).replace("T", " ");
}

// Changes only what differs, so that the keyboard's focus and any selected text stay.
function patch(shown, wanted) {
  const children = [...wanted.childNodes];
  while (shown.childNodes.length > children.length) shown.lastChild.remove();
  children.forEach((child, place) => {
    const old = shown.childNodes[place];
    if (!old) shown.append(child);
    else if (child.hasChildNodes() && old.cloneNode().isEqualNode(child.cloneNode())) patch(old, child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
}

function update(id, ...children) {
  const link = byId(id).querySelector("a:focus")?.href;
  patch(byId(id), element("div", "", ...children));
  // Its row may have moved.
  [...byId(id).querySelectorAll("a")].find((each) => each.href === link)?.focus({ preventScroll: true });
}

// On a phone each row is a card, whose cells carry their columns' headings.
function showRows(id, columns, rows, ifEmpty) {
  if (!rows.length) return update(id, element("p", "muted", ifEmpty));
  const made = table(columns, rows);
  for (const cell of made.querySelectorAll("td")) cell.dataset.heading = columns[cell.cellIndex][0];
  update(id, made);
}

const pcBadge = (state, lost) => element("span", `badge ${lost ? "lost" : state.replace(" ", "-")}`, state);

function pcsTile(name, { available, slots, others }) {
  return [name, whole(available), [slots && `with ${counted(slots, "slot")}`, others].filter(Boolean).join("; ")];
}

function detailsOf({ warnings, notes, advice }) {
  const step = ({ text, command }) => element("p", "step", text, ...(command ? [" ", element("code", "", command)] : []));
  return [
    ...warnings.map((text) => element("p", "warning", text)),
    ...notes.map((text) => element("p", "note", text)),
    ...advice.map(step),
  ];
}

function showSituation(situation) {
  const { label, cause, since } = situation;
  answeredAt = Date.now() / 1000;
  showNotice("");
  showState(lookOf(situation), label);
  const words = (since === null ? "" : `, since ${moment(since)}`) + (cause ? `: ${cause}` : "");
  const headline = element("p", "headline", element("b", "", label), words);
  const details = detailsOf(situation);
  byId("situation").className = lookOf(situation);
  byId("situation").hidden = !cause && !details.length;
  update("situation", headline, ...details);
  document.body.classList.remove("outdated");
}

function showNoServer(why) {
  showState("stopped", "no server");
  showNotice(answeredAt ? `${why} This page shows it as it was at ${moment(answeredAt)}.` : why);
  document.body.classList.add("outdated");
}

byId("state").role = "status";
