// The list of a run's files, under its private link.

const listing = JSON.parse(byId("data").textContent);

function fileItem(path) {
  const link = element("a", "", path);
  link.href = path.split("/").map(encodeURIComponent).join("/");
  return element("li", "", link);
}

setText("problem", listing.run);
byId("state").hidden = true;
byId("all-files").hidden = true;
byId("files").append(...listing.paths.map(fileItem));

const remarks = [];
if (listing.is_open) remarks.push("The run is not over. These are its results so far.");
else if (listing.state !== "done") remarks.push(`The run has ended as ${listing.state}. These are its results until then.`);
if (listing.is_cut) remarks.push("It has more files than are listed here. paretolab fetch gets them all.");
setText("notice", remarks.join(" "));
byId("notice").hidden = !remarks.length;
