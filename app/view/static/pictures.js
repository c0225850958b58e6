// The kept pictures of the designs that are shown. A browser runs no script of an SVG in an <img>.

const picturesOf = (id) => report.pictures[id] ?? [];
// A path begins with the folder of all designs' files, and this design's.
const fileNameOf = (path) => path.split("/").slice(2).join("/");

function figureOf(id, { path, data }) {
  const title = `Design ${id}: ${fileNameOf(path)}`;
  const link = linkTo(title, path);
  const picture = Object.assign(element("img"), { alt: title, src: data || link.href });
  // Opened by itself, an SVG would run its scripts. So it has no link, and no menu to open it from.
  const isSvg = /\.svg$/i.test(path);
  picture.classList.toggle("inert", isSvg);
  const remark = element("div", "muted", data ? "" : "Shown from the run's folder, as this page has no room for it.");
  picture.onerror = () => {
    picture.remove();
    remark.textContent = data
      ? `The browser cannot read ${path} as a picture.`
      : `This page has no room for it, and cannot load ${path} from the run's folder.`;
  };
  return element("figure", "", picture, element("figcaption", "", isSvg ? title : link, remark));
}

// A picture that is made anew has not loaded by the time that the page is printed.
let picturesShownFor;
function showPictures() {
  const ids = rowsSideBySide().map((row) => designs.ids[row]);
  const state = JSON.stringify([ids, runFolder()]);
  if (state === picturesShownFor) return;
  picturesShownFor = state;
  const figures = ids.flatMap((id) => picturesOf(id).map((picture) => figureOf(id, picture)));
  const lacking = ids.filter((id) => !picturesOf(id).length).map((id) => `design ${id}`);
  byId("pictures").replaceChildren(...figures);
  byId("pictures").closest("section").hidden = !figures.length;
  setText("pictures-note", lacking.length ? `No picture is kept of ${lacking.join(", ")}.` : "");
}
