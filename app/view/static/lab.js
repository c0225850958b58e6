// Asks for the lab's state every second, and shows its runs and PCs.

const POLL_MILLISECONDS = 1000;
const drawn = new Map();

// Redrawing would take a link from under the pointer.
function ifChanged(part, data, show) {
  const text = JSON.stringify(data);
  if (drawn.get(part) !== text) show(data);
  drawn.set(part, text);
}

const badge = (state) => element("span", `badge ${state.replace(" ", "-")}`, state);
const isOpen = (run) => ["queued", "running"].includes(run.state);

function changeNotes(changes) {
  const waiting = changes.filter((change) => change.state === "waiting").length;
  const notes = changes.map(({ state, note }) => (state === "refused" ? `a change was refused: ${note}` : note));
  return [...notes.map((note) => shortened(note, 300)), waiting && `${counted(waiting, "change")} not yet made`];
}

function runRow(run) {
  const link = element("a", "", run.name);
  link.href = `runs/${encodeURIComponent(run.name)}/`;
  const count = whole(run.evaluations) + (run.budget ? ` of ${whole(run.budget)}` : "");
  const left = run.seconds_left === null ? "" : `${duration(run.seconds_left)} left`;
  const standing = shortened(run.note.trim().split("\n").at(-1), 300) || left;
  const notes = [standing, run.failing, run.cut_off, ...run.disagreements, ...changeNotes(run.changes)];
  const note = notes.filter(Boolean).join("; ");
  return [link, run.user, run.problem, badge(run.state), whole(run.slots), count, whole(run.front), note];
}

function showRuns(runs) {
  const columns = [
    ["Name"],
    ["User"],
    ["Problem"],
    ["State"],
    ["Slots", "number"],
    ["Evaluations", "number"],
    ["Front", "number"],
    ["", "text"],
  ];
  const latestFirst = runs.toReversed();
  const ordered = [...runs.filter(isOpen), ...latestFirst.filter((run) => !isOpen(run))];
  showTable("runs", columns, ordered.map(runRow), "No run has been submitted.");
}

function showPcs(pcs) {
  const columns = [["Name"], ["Address"], ["State"], ["Slots", "number"], ["Works on"], ["", "text"]];
  const work = (pc) => Object.entries(pc.working).map(([name, slots]) => `${name} (${slots})`);
  const rows = pcs.map((pc) => [
    pc.name,
    pc.address,
    badge(pc.state),
    whole(pc.slots),
    work(pc).join(", "),
    pc.notes.join("; "),
  ]);
  showTable("pcs", columns, rows, "No PC has joined.");
}

function showLab({ standing, runs, pcs }) {
  const sum = (numbers) => numbers.reduce((total, each) => total + each, 0);
  const lent = pcs.filter((pc) => ["working", "idle", "disagrees"].includes(pc.state));
  const busy = sum(lent.flatMap((pc) => Object.values(pc.working)));
  const inState = (state) => runs.filter((run) => run.state === state).length;
  const users = new Set(runs.filter(isOpen).map((run) => run.user));
  showState(standing ? "running" : "stopped", standing ? "open" : "closed");
  showNotice(standing ? "" : "The lab is closed. Its command goes on with every run.");
  showTiles([
    ["Running", whole(inState("running")), `of ${counted(users.size, "user")}`],
    ["Queued", whole(inState("queued")), ""],
    ["Slots at work", whole(busy), `of ${whole(sum(lent.map((pc) => pc.slots)))} that are lent`],
    ["PCs lent", whole(lent.length), `of ${whole(pcs.length)}`],
  ]);
  ifChanged("runs", runs, showRuns);
  ifChanged("pcs", pcs, showPcs);
}

async function poll() {
  try {
    const response = await fetch("state.json").catch(() => null);
    const state = response?.ok ? await response.json().catch(() => null) : null;
    if (state) return showLab(state);
    showState("stopped", "no server");
    showNotice("The lab cannot be reached. This page shows it as it last was.");
  } finally {
    setTimeout(poll, POLL_MILLISECONDS);
  }
}

setText("problem", "Lab");
poll();
