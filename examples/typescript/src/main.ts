// Changes and asks the demo's tenant with Connect-ES. The transport uses fetch, so the same calls work in a browser.
//
//   make typescript
//   GRANTLOG_SERVER=… GRANTLOG_KEY=… node examples/typescript/dist/main.js
import { ConnectError, createClient } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-web";

import { AccessService } from "./gen/grantlog/v1/access_pb.js";
import { CommandService } from "./gen/grantlog/v1/command_pb.js";
import { ErrorDetailSchema } from "./gen/grantlog/v1/error_pb.js";

const { GRANTLOG_SERVER: baseUrl, GRANTLOG_KEY: key, GRANTLOG_TENANT: tenant = "demo" } = process.env;
if (!baseUrl || !key) {
  throw new Error("set GRANTLOG_SERVER and GRANTLOG_KEY, as grantlog demo prints them");
}

const transport = createConnectTransport({
  baseUrl,
  interceptors: [
    (next) => (request) => {
      request.header.set("Authorization", `Bearer ${key}`);
      return next(request);
    },
  ],
});
const commands = createClient(CommandService, transport);
const access = createClient(AccessService, transport);

function grant(principal: string, role: string, resource: string) {
  return commands.apply({
    tenant,
    // Sending the same id again is safe, so keep it if you retry.
    commandId: crypto.randomUUID(),
    reason: "joins the project",
    changes: [{ kind: { case: "grant", value: { principal, role, resource } } }],
  });
}

const principal = "user:eve";
const { revision } = await grant(principal, "viewer", "folder:eng");

// With the command's revision, any node's answer includes it.
const question = { tenant, principal, action: "read", at: { moment: { case: "atLeastRevision", value: revision } } } as const;
const { allowed } = await access.check({ ...question, resource: "doc:roadmap" });
console.log(`${principal} may read doc:roadmap: ${String(allowed)}`);

let pageToken = "";
do {
  const page = await access.listResources({ ...question, type: "doc", pageSize: 1, pageToken });
  for (const resource of page.resources) {
    console.log(`${principal} may read ${resource}`);
  }
  pageToken = page.nextPageToken;
} while (pageToken);

try {
  await grant(principal, "wizard", "/");
} catch (error) {
  const detail = ConnectError.from(error).findDetails(ErrorDetailSchema).at(0);
  if (!detail) {
    throw error;
  }
  console.log(`refused: ${detail.cause}`);
}
