// Asks for the lab's state every second, and shows its runs and PCs.

const POLL_MILLISECONDS = 1000;
let lab = null;

function runRow(run) {
  const { situation } = run;
  const link = element("a", "", run.name);
  link.href = `runs/${encodeURIComponent(run.name)}/`;
  const badge = element("span", `badge ${lookOf(situation)}`, situation.label);
  const left = run.seconds_left === null ? "" : `${duration(run.seconds_left)} left`;
  return [
    link,
    run.user,
    run.problem,
    element("div", "", badge, element("p", "since", situation.since === null ? "" : `since ${moment(situation.since)}`)),
    whole(run.slots),
    whole(run.evaluations) + (run.budget ? ` of ${whole(run.budget)}` : ""),
    whole(run.failures),
    whole(run.front),
    element("div", "", element("p", "cause", situation.cause || left), ...detailsOf(situation)),
  ];
}

function showRuns({ runs: all, earlier_runs: earlier }) {
  const hidden = new Set(byId("earlier").control.checked ? [] : earlier);
  const runs = all.filter((run) => !hidden.has(run.name));
  const columns = [
    ["Name", "name"],
    ["User", "name"],
    ["Problem", "name"],
    ["State"],
    ["Slots", "number"],
    ["Evaluations", "number"],
    ["Failed", "number"],
    ["Front", "number"],
    ["", "text"],
  ];
  const isOpen = (run) => ["queued", "running"].includes(run.state);
  const ordered = [...runs.filter(isOpen), ...runs.toReversed().filter((run) => !isOpen(run))];
  showRows("runs", columns, ordered.map(runRow), "No run has been submitted.");
  byId("earlier").hidden = !earlier.length;
  setText("earlier-words", `Also show ${counted(earlier.length, "run")} that ended earlier`);
}

function showPcs(pcs) {
  const columns = [["Name", "name"], ["Address"], ["State"], ["Since"], ["Slots", "number"], ["", "text"]];
  const work = (pc) => Object.entries(pc.working).map(([name, slots]) => `works on ${name} (${slots})`);
  const rows = pcs.map((pc) => [
    pc.name,
    pc.address,
    pcBadge(pc.activity, pc.lost),
    moment(pc.since),
    whole(pc.slots),
    [...work(pc), ...pc.notes].join("; "),
  ]);
  showRows("pcs", columns, rows, "No PC has joined.");
}

function showLab() {
  const { running = 0, queued = 0, ...heldUp } = lab.open_runs;
  const others = Object.entries(heldUp).map(([state, count]) => `${whole(count)} ${state}`);
  showSituation(lab.situation);
  showTiles([
    ["Running", whole(running), others.length ? `besides ${others.join(", ")}` : ""],
    ["Queued", whole(queued), ""],
    ["Slots at work", whole(lab.slots_at_work), ""],
    pcsTile("PCs that can work", lab.pc_count),
  ]);
  showRuns(lab);
  showPcs(lab.pcs);
}

async function poll() {
  try {
    const response = await fetch("state.json").catch(() => null);
    const answer = response?.ok ? await response.json().catch(() => null) : null;
    lab = answer ?? lab;
    if (answer) showLab();
    else if (lab?.standing !== false) showNoServer("The lab cannot be reached.");
  } finally {
    setTimeout(poll, POLL_MILLISECONDS);
  }
}

setText("problem", "Lab");
keepDrawn(() => {}); // it has no plots, but is set for paper
byId("earlier").onchange = () => showRuns(lab);
poll();
