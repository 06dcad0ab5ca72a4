import { test } from "vitest";
import { seeds } from "../support/random.ts";
import { compareRandomWorkspaces } from "../support/workspaces.ts";

test("generated workspaces have cargo's unit graph", async () => {
  console.log(await compareRandomWorkspaces(seeds(2000, "DERRICK_WORKSPACES")));
});
