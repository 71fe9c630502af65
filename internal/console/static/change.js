// No change is made before its what-if is shown and a reason is given.
import { ApiError } from "./api.js";
import { button, fill, h } from "./dom.js";
import { field, form } from "./forms.js";
import { accessColumns, aside, count, id } from "./parts.js";
import { empty, later, notice } from "./states.js";
import { inPages, paged, table } from "./tables.js";

/** @import { View } from "./view.js" */

/** @typedef {{revision?: string, warnings?: string[], impact?: pb.ImpactJson}} Preview */

/** How often a command is tried while other commands keep landing first. */
const ATTEMPTS = 5;

/**
 * Proposes a command. build makes its changes, and says from which revision if it read any.
 * @param {View} view
 * @param {pb.Child} title
 * @param {() => pb.ApplyRequestJson | Promise<pb.ApplyRequestJson>} build
 */
export function propose(view, title, build) {
  /** @type {pb.ApplyRequestJson} */
  let command = {};
  /** @type {Preview} */
  let shown = {};
  const rehearse = async () => {
    const built = await build();
    const preview = await view.call("CommandService/Apply", { ...built, dryRun: true });
    // The id stays the same for a second press, in case the first one's answer was lost.
    const commandId = crypto.getRandomValues(new Uint32Array(4)).join("-");
    command = { ...built, expectedRevision: preview.revision, commandId };
    return preview;
  };
  confirm(view, title, async () => (shown = await rehearse()), async (reason) => {
    for (let attempt = 1; ; attempt++) {
      try {
        return await view.call("CommandService/Apply", { ...command, reason });
      } catch (error) {
        if (!(error instanceof ApiError) || error.code !== "aborted" || attempt === ATTEMPTS) throw error;
      }
      // Another command came first. What was confirmed still stands only if this one does the same as before.
      if (effect(await rehearse()) !== effect(shown)) return undefined;
    }
  });
}

/** @param {Preview} preview */
function effect({ warnings, impact }) {
  return JSON.stringify([warnings, impact?.omissions, impact?.changes?.map((row) => [row.gained, row.principal, row.action, row.resource])]);
}

/**
 * Shows a what-if in a dialog, and asks for a reason.
 * @param {View} view
 * @param {pb.Child} title
 * @param {() => Promise<Preview>} preview
 * @param {(reason: string) => Promise<{revision?: string, keep?: pb.Child} | undefined>} apply
 *   gives undefined if the what-if no longer holds, and in `keep` what must be read before the dialog closes
 */
export function confirm(view, title, preview, apply) {
  const body = h("div", { class: "stack" });
  const dialog = h("dialog", { "aria-labelledby": "change-title" });
  const close = () => {
    dialog.close();
  };
  const closer = button("Cancel", close);
  /** @type {(reason: string, stale: boolean) => void} */
  const show = (reason, stale) => {
    fill(body, later(async () => {
      const content = whatIf(view, await preview());
      const asking = form(field({ name: "reason", label: "Reason", value: reason, hint: "It is kept in the history", required: true }), "Confirm", submit);
      // The form is in the page once this returns.
      setTimeout(() => asking.querySelector("input")?.focus());
      return [stale && notice("note", "Nothing was changed: another command came first, and this one would now do something else."), content, asking];
    }));
  };
  /** @param {Record<string, string>} values */
  const submit = async ({ reason }) => {
    if (!reason.trim()) throw new Error("give a reason");
    closer.disabled = true;
    const done = await apply(reason).finally(() => (closer.disabled = false));
    if (!done) {
      show(reason, true);
      return;
    }
    dialog.addEventListener("close", () => dispatchEvent(new CustomEvent("applied", { detail: done.revision })));
    if (!done.keep) {
      close();
      return;
    }
    fill(body, done.keep);
    fill(closer, "Done").focus();
  };
  dialog.addEventListener("cancel", (event) => {
    if (closer.disabled) event.preventDefault();
  });
  dialog.addEventListener("close", () => {
    dialog.remove();
  });
  view.signal.addEventListener("abort", close);
  document.body.append(fill(dialog, h("header", {}, h("h2", { id: "change-title" }, title), closer), body));
  dialog.showModal();
  show("", false);
}

/**
 * @param {View} view
 * @param {Preview} preview
 */
function whatIf(view, { warnings = [], impact: { changes = [], reversed = [], omissions = [] } = {} }) {
  const gained = changes.filter((row) => row.gained).length;
  /** @type {import("./tables.js").Column<pb.DecisionJson>[]} */
  const turned = [
    ["Would be", (d) => (d.allowed ? "denied" : "allowed")],
    ["Principal", (d) => id(d.principal)],
    ["Action", (d) => id(d.action)],
    ["Resource", (d) => id(d.resource)],
  ];
  return [
    warnings.map((text) => notice("note", text)),
    h("h3", {}, "What it would do"),
    omissions.map((text) => notice("note", `This is not all: ${text}.`)),
    changes.length > 0
      ? [aside(`${gained.toLocaleString()} gained, ${(changes.length - gained).toLocaleString()} lost.`), paged(inPages(() => changes, 8), table(accessColumns(view)), "")]
      : view.may("check") && empty("No known principal gains or loses access now."),
    reversed.length > 0 && [h("h3", {}, `${count(reversed.length, "recent check")} would go the other way`), paged(inPages(() => reversed, 5), table(turned), "")],
  ];
}
