// The pages, in the order of the navigation. `render(page)` shows `#/name`, and `renderOne(page)`
// shows `#/name/id`. Both return the children of the main element.

import { service } from "../service.js";
import { alertsPage } from "./alerts.js";
import { dispatchPage } from "./dispatch.js";
import { eventPage } from "./dispatch/event.js";
import { fleetPage } from "./fleet.js";
import { sitePage } from "./site.js";
import { sitesPage } from "./sites.js";

export const PAGES = [
  { name: "", title: "Fleet", render: fleetPage },
  { name: "sites", title: "Sites", render: sitesPage, renderOne: sitePage },
  { name: "dispatch", title: "Dispatch", render: dispatchPage, renderOne: eventPage },
  { name: "alerts", title: "Alerts", render: alertsPage, count: () => service.unacknowledged_alerts },
];
