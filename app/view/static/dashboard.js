// Asks for the run's state twice a second, and redraws what has changed.

const POLL_MILLISECONDS = 500;
let scene = null;
const drawn = new Map();

// Redrawing in the middle of a drag or a turn of the wheel would break it off.
let dragging = false,
  wheeledAt = -Infinity;
addEventListener("wheel", () => (wheeledAt = performance.now()), { capture: true, passive: true });
addEventListener("pointerdown", (event) => (dragging = Boolean(event.target.closest(".plot"))), true);
addEventListener("pointermove", (event) => (dragging &&= event.buttons > 0), true);
for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (dragging = false), true);

function ifChanged(part, data, show) {
  const text = JSON.stringify([scene.run, data]);
  if (drawn.get(part) !== text) show();
  drawn.set(part, text);
}

const isLive = (status) => ["running", "waiting"].includes(status.state);

function showProgress(status) {
  const { elapsed, seconds_left: left } = status;
  const time = isLive(status)
    ? ["Time left", left === null ? "–" : duration(left), `${duration(elapsed)} so far`]
    : ["Running time", duration(elapsed), ""];
  const pace = status.rate ?? (elapsed && !status.frozen ? status.evaluations / elapsed : 0);
  showTiles([
    evaluationsTile(status),
    time,
    ["Rate", rate(pace), isLive(status) ? "evaluations, lately" : "evaluations, on average"],
    frontTile(scene),
    pcsTile("Clients that can work", status.client_count),
    failuresTile(status),
  ]);
  const share = status.budget ? status.evaluations / status.budget : elapsed / (elapsed + (left ?? Infinity));
  byId("progress").value = status.situation.state === "done" ? 1 : share || 0;
}

function showClients({ clients, disagreements }) {
  const columns = [
    ["Name", "name"],
    ["Slots", "number"],
    ["Evaluations", "number"],
    ["Rate", "number"],
    ["State"],
    ["Since"],
    ["", "text"],
  ];
  const rows = clients.map((each) => [
    each.name,
    whole(each.slots),
    whole(each.evaluations),
    rate(each.rate),
    pcBadge(each.state, each.lost),
    moment(each.since),
    each.note,
  ]);
  showRows("clients", columns, rows, "No client has joined.");
  update("disagreements", ...disagreements.map((text) => element("p", "muted", text)));
}

// Its cause stands for a reason until that is opened.
function reasonCell({ cause, reason }) {
  if (cause === reason.trim()) return element("span", "", cause);
  return element("details", "", element("summary", "", cause), element("pre", "", reason));
}

function showFailures({ recent_failures: failures, unblamed }) {
  const columns = [["Id", "number"], ["Client", "name"], ["Kind"], ["Reason", "text"]];
  const rows = failures.map((each) => [each.id, each.client, each.kind, reasonCell(each)]);
  if (unblamed) rows.unshift(["not yet blamed", unblamed.client, unblamed.kind, reasonCell(unblamed)]);
  const none = "No failure counts against a design. One that is a PC's fault is shown with that PC.";
  showRows("failures", columns, rows, none);
}

function showTitle({ problem, algorithm, submission }) {
  const facts = [`algorithm ${algorithm}`];
  if (submission) facts.unshift(`submitted by ${submission.user} at ${moment(submission.submitted)}`, problem);
  document.title = `${submission?.name ?? problem} · paretolab`;
  setText("problem", submission?.name ?? problem);
  setText("subtitle", facts.join(" · "));
  byId("to-lab").hidden = !submission;
}

function showFront() {
  if (!scene.knee) return (byId("front-legend").replaceChildren(), drawNothing("front", whyNoFront(scene)));
  const points = ({ ids, F }) => ids.map((id, at) => ({ id, F: F[at] })),
    front = points(scene.front);
  const layers = [
    { look: "dominated", name: "population", points: points(scene.population) },
    { look: "front", name: "front", points: front },
    {
      look: "chosen",
      name: scene.objectives.length > 1 ? "suggested compromise" : "best",
      points: [front[scene.knee.row]],
    },
  ];
  drawFront({ objectives: scene.objectives, layers }, scene.run);
}

function show() {
  const { status } = scene;
  showTitle(status);
  showSituation(status.situation);
  showProgress(status);
  showClients(status);
  // A traceback that someone has opened, or is about to, stays until they leave it.
  if (!document.querySelector("#failures details[open], #failures summary:focus-visible")) showFailures(status);
  showPlots();
}

function showPlots() {
  ifChanged("views", null, () => offerViews(scene.objectives, true, showFront));
  if (dragging || performance.now() - wheeledAt < POLL_MILLISECONDS) return;
  ifChanged("front", [scene.front, scene.population, whyNoFront(scene)], showFront);
  ifChanged("curve", scene.curve, () => drawCurve(scene));
}

function showSilence() {
  if (scene && !isLive(scene.status)) return showPlots();
  showNoServer("The run has ended, or its server cannot be reached. paretolab status tells which.");
}

// It goes on asking after the end, so that the page picks up a run that is resumed.
async function poll() {
  try {
    const response = await fetch("state.json").catch(() => null);
    const text = await response?.text().catch(() => null);
    if (!text) return showSilence();
    if (!response.ok) return showNoServer(text);
    scene = JSON.parse(text);
    show();
  } finally {
    setTimeout(poll, POLL_MILLISECONDS);
  }
}

keepDrawn(() => scene && (drawn.delete("front"), drawn.delete("curve"), showPlots()));
poll();
