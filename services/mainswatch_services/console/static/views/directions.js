// How a crew gets to the pipe: its position, and a link to a phone's map that can be tapped or scanned.

import { h, svg } from "../dom.js";

/** In modules. Scanners need this much white around the code. */
const MARGIN = 4;

export function directions({ pipe, position, in_degrees: inDegrees, directions: link, no_directions: why }) {
  const place = position && (inDegrees ? ["Lat, long", position.toReversed().map((one) => one.toFixed(6))] : ["Model's x, y", position.map((one) => Number(one.toPrecision(9)))]);
  return h(
    "section.directions",
    h(
      ".block",
      h("h3", `Get to the middle of ${pipe.id}`),
      place && h("p", h("span.quiet", `${place[0]} `), h("b.whole", place[1].join(", "))),
      link ? [h("a.button", { href: link.url, target: "_blank", rel: "noreferrer" }, "Open in a map"), h("p.quiet.small", "Scan the code for a phone's map.")] : h("p.quiet", `There is no link to a map. ${why}`),
    ),
    link && qrCode(link.qr_code),
  );
}

function qrCode(rows) {
  const side = rows.length + 2 * MARGIN;
  const runs = rows.flatMap((row, y) => [...row.matchAll(/1+/g)].map((run) => `M${run.index + MARGIN} ${y + MARGIN}h${run[0].length}v1h-${run[0].length}z`));
  return svg(
    "svg.qr",
    { viewBox: `0 0 ${side} ${side}`, role: "img", "aria-label": "QR code of the link to the map", "shape-rendering": "crispEdges" },
    svg("rect", { width: side, height: side, fill: "#fff" }),
    svg("path", { d: runs.join(""), fill: "#000" }),
  );
}
