// The parts that surround every page: navigation, the clock, and the bar that reports service problems.

import { currentAddress, pageHref } from "./address.js";
import { get, send } from "./api.js";
import { fill, h } from "./dom.js";
import { day, duration, number, sentence, zonedClock } from "./format.js";
import { Page } from "./page.js";
import { PAGES } from "./pages/index.js";
import { signInForm } from "./pages/sign_in.js";
import { badge, dot } from "./parts/figures.js";
import { service } from "./service.js";

const BEHIND_AFTER_S = 900;

const byId = (id) => document.getElementById(id);
let frame = null;
let page = null;

function showPage() {
  if (!frame) return;
  page?.leave();
  const address = currentAddress();
  const entry = PAGES.find((one) => one.name === address.name);
  const render = address.id === undefined ? entry?.render : entry?.renderOne;
  page = new Page(address);
  document.title = `${entry?.title ?? "Not found"} · Wattshed`;
  fill(byId("main"));
  fill(
    byId("main"),
    render ? render(page) : h(".state", h("h1", "No such page"), h("a", { href: "#/" }, "Fleet")),
  );
  showNavigation();
}

function showNavigation() {
  const links = PAGES.map(({ name, title, count }) => {
    const attributes = { href: pageHref(name), "aria-current": name === currentAddress().name && "page" };
    return h("a", attributes, title, count?.() > 0 && badge(number(count(), 0), "warning"));
  });
  fill(byId("nav"), links);
}

function showTrouble(lines) {
  const text = lines.map((line) => `${sentence(line)}.`).join(" ");
  // A screen reader announces every write to this element, so write only when the text changes.
  if (byId("problems").textContent !== text) byId("problems").textContent = text;
  byId("problems").hidden = !text;
  if (!service.zone) return;
  const { now_s: nowS, zone } = service;
  const time = h(
    "span",
    { title: zone },
    h("span.wide-only", `${day(nowS, zone)}, `),
    zonedClock(nowS, zone),
  );
  fill(byId("clock"), dot(text ? "warning" : "good"), h("span.wide-only", text ? "Stale" : "Live"), time);
}

function showStatus(status) {
  const changed = (name) => service[name] !== status[name];
  const [hasNewZone, hasNewCount] = [changed("zone"), changed("unacknowledged_alerts")];
  Object.assign(service, status);
  const behindS = status.now_s - (status.newest_tick_s ?? status.now_s);
  const behind = behindS > BEHIND_AFTER_S ? [`results are ${duration(behindS)} behind`] : [];
  showTrouble([...status.problems, ...behind]);
  Object.assign(byId("banner"), { textContent: status.banner, hidden: !status.banner });
  Object.assign(byId("sign-out"), {
    title: `${status.caller} (${status.role})`,
    hidden: !status.needs_token,
  });
  if (!page || hasNewZone) showPage();
  else if (hasNewCount) showNavigation();
}

function start() {
  frame = new Page({});
  const onError = (error) => showTrouble([error.message, "trying again"]);
  frame.poll({ load: () => get("status"), everyS: 2, onData: showStatus, onError });
}

function askToSignIn() {
  if (!frame) return;
  frame.leave();
  page?.leave();
  frame = page = null;
  for (const id of ["nav", "clock"]) fill(byId(id));
  for (const id of ["problems", "sign-out"]) byId(id).hidden = true;
  document.title = "Sign in · Wattshed";
  fill(byId("main"), signInForm(start));
  byId("main").querySelector("input").focus();
}

addEventListener("signedout", askToSignIn);
addEventListener("hashchange", () => {
  if (!page) return;
  showPage();
  scrollTo(0, 0);
  byId("main").focus({ preventScroll: true });
});
byId("skip").addEventListener("click", () => byId("main").focus());
byId("sign-out").addEventListener("click", () =>
  send("DELETE", "session").then(askToSignIn, (error) => showTrouble([`not signed out: ${error.message}`])),
);
start();
