// `derrick build`

import type { Command } from "commander";
import { build } from "../building.ts";
import type { Invocation } from "../invocation.ts";
import { buildOptions } from "../options.ts";
import { Project } from "../project.ts";
import { recordReplay } from "../recording.ts";

export function define(command: Command): void {
  buildOptions(command);
}

export async function run(invocation: Invocation): Promise<void> {
  recordReplay(await build(new Project(invocation), { intent: "build" }));
}
