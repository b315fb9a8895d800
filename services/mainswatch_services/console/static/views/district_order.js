// The work order of a district without a model: what to survey, with no pipe to name.

import { h } from "../dom.js";
import * as format from "../format.js";
import { callout, facts, figure, section } from "../parts.js";
import { netFlowChart } from "./flow.js";
import { leakMarks, leakSpan, whereToSurvey } from "./leak.js";

/** Return the order's title, and what follows its heading. */
export async function districtOrder(api, network, { alert, issued_at: issued }) {
  const { incident } = alert;
  const flow = await api.get("flow", leakSpan(network, alert));
  return {
    title: `Survey ${incident.zone ? `zone ${incident.zone}` : network.name} for a leak`,
    body: [
      alert.ended_at ? callout("calm", `This leak ended ${format.time(alert.ended_at)}.`) : callout("wait", "No pipe can be named.", whereToSurvey(incident)),
      h(
        "dl.figures",
        figure("Flow", format.quantity("flow", incident.flow_m3h), incident.growing ? "and growing" : `severity: ${alert.severity}`),
        figure("Water lost", format.quantity("volume", incident.water_lost_m3, 0), `up to ${format.time(incident.updated_at)}`),
        incident.nearest_gauge && figure("Nearest gauge", incident.nearest_gauge, "its pressure fell furthest"),
      ),
      netFlowChart(flow, { marks: leakMarks(incident), width: Math.min(innerWidth, 660), height: 200 }),
      section("Leak", facts([
        incident.zone && ["Zone", incident.zone],
        ["Began about", format.fullTime(incident.began_at)],
        ["Alarm", format.fullTime(incident.opened_at)],
        ["Assigned to", alert.assignee ?? "–"],
        ["Issued", format.fullTime(issued)],
      ])),
    ],
  };
}
