// Form controls and dialogs. Options are pairs of a value and its label.

import { get } from "../api.js";
import { fill, h } from "../dom.js";
import { sentence } from "../format.js";

export function segments(label, options, chosen, onChange) {
  const buttons = options.map(([value, text]) => {
    const onclick = ({ currentTarget }) => {
      for (const button of buttons) button.setAttribute("aria-pressed", button === currentTarget);
      onChange(value);
    };
    return h("button", { type: "button", "aria-pressed": String(value === chosen), onclick }, text);
  });
  return h(".segments", { role: "group", "aria-label": label }, buttons);
}

/** A drop-down. `setOptions(options, chosen)` changes them later. */
export function choice(label, options, chosen, onChange) {
  const select = h("select", { "aria-label": label, onchange: () => onChange(select.value) });
  let shown;
  select.setOptions = (newOptions, newChosen) => {
    // Rebuilding an open list would close it.
    if (JSON.stringify(newOptions) !== shown)
      fill(
        select,
        newOptions.map(([value, text]) => h("option", { value }, text)),
      );
    shown = JSON.stringify(newOptions);
    select.value = newChosen ?? "";
    select.hidden = !newOptions.length;
  };
  select.setOptions(options, chosen);
  return select;
}

/** Drop-downs that narrow a page to one group or feeder, shown when there is more than one. */
export function fleetPartChoices(page) {
  return ["group", "feeder"].map((part) => {
    const select = choice(sentence(part), [], "", (name) => page.setQuery({ [part]: name, offset: null }));
    const onData = ({ items }) => {
      const names = [...new Set([...items.map((item) => item[part]), page.query[part]])]
        .filter(Boolean)
        .sort();
      const options = [["", `All ${part}s`], ...names.map((name) => [name, name])];
      select.setOptions(names.length > 1 || page.query[part] ? options : [], page.query[part]);
    };
    page.poll({ load: () => get(`${part}s`, { limit: 1000 }), everyS: 30, onData, onError: () => {} });
    return select;
  });
}

export const field = (label, input) => h("label.field", label, input);

/** A form that runs `action` on submitting, and shows the reason if it fails. */
export function form(content, buttons, action) {
  const problem = h("p.error", { role: "alert" });
  let isBusy = false;
  const onsubmit = async (event) => {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    try {
      await action();
    } catch (error) {
      problem.textContent = `${sentence(error.message)}.`;
    }
    isBusy = false;
  };
  return h("form.stack", { onsubmit }, content, problem, buttons);
}

/** A confirmation dialog. The dialog closes once `action` has succeeded. */
export function confirmDialog({ title, content, verb, danger = false, action }) {
  const buttons = h(
    ".row",
    h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
    h(`button.primary.${danger ? "danger" : ""}`, verb),
  );
  const act = async () => {
    await action();
    dialog.close();
  };
  const attributes = { "aria-label": title, onclose: () => dialog.remove() };
  const dialog = h("dialog.card", attributes, form([h("h2", title), content], buttons, act));
  for (const event of ["hashchange", "signedout"])
    addEventListener(event, () => dialog.close(), { once: true });
  document.body.append(dialog);
  dialog.showModal();
}
