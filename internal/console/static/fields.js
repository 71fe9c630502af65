// The fields that several pages ask for, with their suggestions.

/** @import { Field } from "./forms.js" */
/** @import { View } from "./view.js" */

const SUGGESTIONS = 500;

/**
 * Returns the named actions, those that most roles allow first.
 * @param {View} view
 */
export async function commonActions(view) {
  const { rows = [] } = await view.call("DirectoryService/GetRoleMatrix", { at: view.at, pageSize: SUGGESTIONS });
  const roles = (/** @type {pb.MatrixRowJson} */ row) => row.cells?.filter((cell) => cell !== "COVERAGE_NONE").length ?? 0;
  return rows.toSorted((a, b) => roles(b) - roles(a)).map((row) => row.action ?? "");
}

/**
 * @param {View} view
 * @param {Partial<Field>} more
 * @returns {Field}
 */
export function actionField(view, more = {}) {
  return { name: "action", label: "Action", hint: "read", suggest: () => commonActions(view), ...more };
}

/**
 * @param {View} view
 * @param {Partial<Field>} more
 * @param {string} [kind]
 * @returns {Field}
 */
export function principalField(view, more = {}, kind) {
  const suggest = async () => {
    const { principals = [] } = await view.call("DirectoryService/ListStoredPrincipals", { at: view.at, kind, pageSize: SUGGESTIONS });
    return principals.map((principal) => principal.id ?? "");
  };
  return { name: "principal", label: "Principal", hint: `${kind ?? "user"}:id`, suggest, ...more };
}

/**
 * @param {View} view
 * @param {Partial<Field>} more
 * @returns {Field}
 */
export function resourceField(view, more = {}) {
  const suggest = async () => {
    const { resources = [] } = await view.call("DirectoryService/ListStoredResources", { at: view.at, pageSize: SUGGESTIONS });
    return resources.map((resource) => resource.id ?? "");
  };
  return { name: "resource", label: "Resource", hint: "type:id or /a/path", suggest, ...more };
}

/**
 * @param {View} view
 * @param {Partial<Field>} more
 * @returns {Field}
 */
export function roleField(view, more = {}) {
  const suggest = async () => {
    const { roles = [] } = await view.call("DirectoryService/ListRoles", { at: view.at });
    return roles.map((role) => role.name ?? "");
  };
  return { name: "role", label: "Role", suggest, ...more };
}
