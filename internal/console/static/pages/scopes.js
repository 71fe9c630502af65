import { propose } from "../change.js";
import { h } from "../dom.js";
import { field, form } from "../forms.js";
import { aside, badge, id, section } from "../parts.js";
import { later } from "../states.js";
import { inPages, paged, table } from "../tables.js";
import { readOnly } from "./read_only.js";

/** @import { Column } from "../tables.js" */
/** @import { View } from "../view.js" */

const SCOPES = /** @type {const} */ (["personal", "shared", "public"]);

/** @param {View} view */
export function scopes(view) {
  return [readOnly(view, "admin"), later(async () => {
    const { scopes: policies = [] } = await view.call("DirectoryService/GetModel", { at: view.at });
    /** @type {(Column<pb.ResolvedScopeJson> | false)[]} */
    const columns = [
      ["Type", (row) => id(row.type) ?? h("strong", {}, "The default")],
      ...SCOPES.map((scope) => /** @type {Column<pb.ResolvedScopeJson>} */ ([scope, (row) => [
        row[scope] ? badge("allowed", "good") : badge("not allowed"), row.overrides?.includes(scope) && [" ", badge("override", "note")],
      ]])),
      view.mayChange("admin") && ["", (row) => row.type !== view.params.type && h("a", { href: view.with({ type: row.type }) }, "Edit")],
    ];
    return [
      section("Which scopes a resource may have",
        aside("The policy is checked when a resource is created or changes its scope. It alters none that exists."),
        paged(inPages(() => policies), table(columns), "")),
      view.mayChange("admin") && section("Change the policy", editor(view, policies.find((row) => row.type === view.params.type))),
    ];
  })];
}

/**
 * @param {View} view
 * @param {pb.ResolvedScopeJson | undefined} row
 */
function editor(view, row) {
  const options = { "": "As the default", true: "Allowed", false: "Not allowed" };
  return form([
    field({ name: "type", label: "Type", value: view.params.type, hint: "empty for the default" }),
    SCOPES.map((scope) => field({ name: scope, label: scope, options, value: row && (!row.type || row.overrides?.includes(scope)) ? String(row[scope] ?? false) : "" })),
  ], "Preview", (values) => {
    /** @type {pb.ScopePolicyJson} */
    const setScopePolicy = { type: values.type };
    for (const scope of SCOPES) if (values[scope]) setScopePolicy[scope] = values[scope] === "true";
    const settings = SCOPES.map((scope) => `${scope}: ${options[/** @type {"true"} */ (values[scope])].toLowerCase()}`).join(", ");
    propose(view, [values.type ? ["Set the scope policy of ", id(values.type)] : "Set the default scope policy", h("span", { class: "aside line" }, settings)],
      () => ({ changes: [{ setScopePolicy }] }));
  });
}
