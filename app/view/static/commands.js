// The commands and links for the reader's own machine, and what can be taken from the page.

const IS_WINDOWS = /Windows/.test(navigator.userAgent);
const IS_A_FILE = location.protocol === "file:";

function quoted(word) {
  if (/^[\w=.:/-]+$/.test(word)) return word;
  return IS_WINDOWS ? `"${word.replaceAll('"', '""')}"` : `'${word.replaceAll("'", `'"'"'`)}'`;
}

// A report moves with its folder, so its own place tells where that is. A lab's is yet to be fetched.
function runFolder() {
  if (selection.folder) return selection.folder;
  if (!IS_A_FILE) return report.folder_name;
  const { host, pathname } = new URL(`${report.folder_link}/`, location.href);
  const path = decodeURIComponent(pathname).replace(/^\/(?=[a-z]:)/i, "").replace(/\/$/, "");
  return host ? `//${host}${path}` : path;
}

// `path` begins in the run's folder.
function linkTo(words, path) {
  const encoded = (text) => text.split(/[\\/]/).map(encodeURIComponent).join("/");
  let folder = report.folder_link;
  if (selection.folder && IS_A_FILE) {
    const [, drive = "", rest] = selection.folder.match(/^([a-z]:)?(.*)$/is);
    folder = drive ? `file:///${drive}${encoded(rest)}` : encoded(rest);
  }
  return Object.assign(element("a", "", words), { href: `${folder}/${encoded(path)}` });
}

// Windows' "Copy as path" adds quotes, and a last backslash would swallow the quote after it.
const folderTyped = (text) => text.trim().replace(/^(["'])(.*)\1$/, "$2").replace(/(?<=[^:])[\\/]+$/, "");

// A shell expands ~ only outside quotes.
const quotedFolder = (path) => (path.startsWith("~/") && !IS_WINDOWS ? `~/${quoted(path.slice(2))}` : quoted(path));

function commandText({ parts, is_python: isPython }, ...more) {
  const folder = isPython ? JSON.stringify(runFolder()) : quotedFolder(runFolder());
  return [parts.join(folder), ...more].join(" ");
}

// A line breaks between words, and not within an option.
const commandOf = (...command) =>
  element("pre", "", ...commandText(...command).split(/( )/).map((word) => (word === " " ? word : element("span", "", word))));

// `write` gives a value as text.
function filterTexts(column, [least, most], write, signs) {
  if (column.labels)
    return [`${column.name} = ${column.labels.slice(least ?? 0, (most ?? Infinity) + 1).join(" | ")}`];
  return [
    [signs[0], least],
    [signs[1], most],
  ]
    .filter(([, value]) => value !== null)
    .map(([sign, value]) => `${column.name} ${sign} ${write(value)}`);
}

const filterOptions = (option) =>
  [...selection.filters]
    .flatMap(([column, filter]) => filterTexts(column, filter, String, [">=", "<="]))
    .map((text) => `${option} ${quoted(text)}`);

// The options with which `export` chooses by the same filters and weights.
function choosingOptions() {
  const weights = weightsInForce() ?? [];
  const weighed = objectives.flatMap(({ name }, at) => (weights[at] ? [`--weight ${quoted(`${name}=${weights[at]}`)}`] : []));
  return [...filterOptions("--limit"), ...weighed, "--best 1"];
}

// Once the run has gone on, the same filters and weights give another design. Only its own report is then written anew.
const mayOutliveItsFront = () => scene.status.state !== "finished" || Boolean(savedAddress) || isPrinting();

// The options with which `export` gives the design that is shown. They say why, if they can.
function exportOptions() {
  const hasMeans = Boolean(report.remeasured[choice.row]);
  const followsFromRules = report.feasible && selection.picked === null && hasAllCandidates() && !mayOutliveItsFront();
  const isWhole = allRows.every((row) => Boolean(report.remeasured[row]) === hasMeans);
  const options = followsFromRules && isWhole ? choosingOptions() : [`--id ${designs.ids[choice.row]}`];
  return hasMeans ? ["--what remeasured", ...options] : options;
}

// As `paretolab export` writes it: every digit, and no text that a spreadsheet would run.
// The design that is shown comes first.
function selectionAsCsv() {
  const text = (words) => {
    const safe = /^[ ']*[=+\-@\t\r]/.test(words) && Number.isNaN(Number(words)) ? `'${words}` : words;
    return /[",\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
  };
  const cell = (column, value) => (column.labels ? text(column.labels[value] ?? "") : String(value ?? ""));
  const distinct = columns.filter(
    ({ name, role }, at) => !["place", "extreme"].includes(role) && !isOnlyByCase(columns[at]) && columns.findIndex((each) => each.name === name) === at,
  );
  const unused = (ours) => (columns.some(({ name }) => name === ours) ? unused(`_${ours}`) : ours);
  const rows = choice.row === undefined ? [] : [...new Set([choice.row, ...sortedRows()])];
  const hasTrust = rows.some(trustedSource);
  const lines = rows.map((row) => [
    designs.ids[row],
    ...distinct.map((column) => cell(column, valueAt(row, column))),
    ...Object.values(report.constants).map(text),
    ...(hasTrust ? [text(trustedSource(row))] : []),
  ]);
  const names = [...distinct.map(({ name }) => name), ...Object.keys(report.constants)];
  const header = [unused("id"), ...names.map(text), ...(hasTrust ? [unused("on trust")] : [])];
  return [header, ...lines]
    .map((line) => `${line.join(",")}\n`)
    .join("");
}

function download(name, type, ...texts) {
  const href = URL.createObjectURL(new Blob(texts, { type }));
  Object.assign(element("a"), { href, download: name }).click();
}

const downloadSelection = () => download("selection.csv", "text/csv", "\ufeff", selectionAsCsv());

// The copy will lie elsewhere, so it is told where the run's folder is.
function saveReport() {
  const copy = document.documentElement.cloneNode(true);
  copy.querySelector("body").dataset.choice = addressOf({ ...selection, folder: runFolder() });
  const design = choice.row === undefined ? "choice" : `design-${designs.ids[choice.row]}`;
  download(`${report.folder_name}-${design}.html`, "text/html", "<!DOCTYPE html>\n", copy.outerHTML);
}
