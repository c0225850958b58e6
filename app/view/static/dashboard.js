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
  const { clients, elapsed, seconds_left: left } = status;
  const slots = clients.reduce((sum, client) => sum + client.slots, 0);
  const time = isLive(status)
    ? ["Time left", left === null ? "–" : duration(left), `${duration(elapsed)} so far`]
    : ["Running time", duration(elapsed), ""];
  const pace = status.rate ?? (elapsed && !status.frozen ? status.evaluations / elapsed : 0);
  showTiles([
    evaluationsTile(status),
    time,
    ["Rate", rate(pace), isLive(status) ? "evaluations, lately" : "evaluations, on average"],
    frontTile(scene),
    ["Clients", whole(clients.filter((client) => client.state !== "turned away").length), counted(slots, "slot")],
    failuresTile(status),
  ]);
  const share = status.budget ? status.evaluations / status.budget : elapsed / (elapsed + (left ?? Infinity));
  byId("progress").value = status.state === "finished" ? 1 : share || 0;
}

function showClients(clients) {
  const columns = [
    ["Name"],
    ["Slots", "number"],
    ["Evaluations", "number"],
    ["Rate", "number"],
    ["State", "text"],
  ];
  const state = ({ state, note }) =>
    element(
      "div",
      "",
      element("span", `badge ${state.replace(" ", "-")}`, state),
      " ",
      note.trim().split("\n").at(-1),
    );
  const rows = clients.map((each) => [
    each.name,
    each.slots,
    whole(each.evaluations),
    rate(each.rate),
    state(each),
  ]);
  showTable("clients", columns, rows, "No client is connected.");
}

// A traceback ends with its cause, so that line stands for it until it is opened.
function reasonCell(reason) {
  const cause = reason.trim().split("\n").at(-1).slice(0, 200);
  if (cause === reason.trim()) return element("span", "", cause);
  return element("details", "", element("summary", "", cause), element("pre", "", reason));
}

function showFailures({ recent_failures: failures, unblamed }) {
  const columns = [["Id", "number"], ["Client"], ["Kind"], ["Reason", "text"]];
  const rows = failures.map((each) => [each.id, each.client, each.kind, reasonCell(each.reason)]);
  if (unblamed) rows.unshift(["not yet blamed", unblamed.client, unblamed.kind, reasonCell(unblamed.reason)]);
  showTable("failures", columns, rows, "No evaluation has failed.");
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
  document.title = `${status.problem} · paretolab`;
  showHeading(status);
  showProgress(status);
  const notices = {
    finished: "The run has ended. Its results are in the run folder: front.csv and report.html.",
    stopped: "The run has ended early. Continue it with paretolab resume.",
  };
  const frozen = "The server is not responding. Wake it, or end it and continue with paretolab resume.";
  // Beside a front, failures that come and go would only make the page jump.
  const failing = status.front ? "" : status.failing;
  const state = status.frozen ? frozen : notices[status.state];
  showNotice(status.error ?? [state, failing, ...status.disagreements].filter(Boolean).join(" "));
  ifChanged("clients", status.clients, () => showClients(status.clients));
  // A traceback that someone has opened stays until they close it.
  if (!document.querySelector("#failures details[open]")) {
    ifChanged("failures", [status.recent_failures, status.unblamed], () => showFailures(status));
  }
  ifChanged("views", null, () => offerViews(scene.objectives, true, showFront));
  if (dragging || performance.now() - wheeledAt < POLL_MILLISECONDS) return;
  ifChanged("front", [scene.front, scene.population, whyNoFront(scene)], showFront);
  ifChanged("curve", scene.curve, () => drawCurve(scene));
}

function showSilence() {
  if (scene && !isLive(scene.status)) return show();
  const since = scene?.status.updated ? new Date(scene.status.updated * 1000).toLocaleString() : "";
  showState("stopped", "no server");
  showNotice(
    "The run has ended, or its server cannot be reached. paretolab status tells which." +
      (since && ` This page shows it as it was at ${since}.`),
  );
}

// It goes on asking after the end, so that the page picks up a run that is resumed.
async function poll() {
  try {
    const response = await fetch("state.json").catch(() => null);
    const text = await response?.text().catch(() => null);
    if (!text) return showSilence();
    if (!response.ok) return showNotice(text);
    scene = JSON.parse(text);
    show();
  } finally {
    setTimeout(poll, POLL_MILLISECONDS);
  }
}

keepDrawn(() => scene && (drawn.delete("front"), drawn.delete("curve"), show()));
poll();
