// `derrick check`

import type { Command } from "commander";
import type { Invocation } from "../invocation.ts";
import { buildOptions } from "../options.ts";
import { recordReplay } from "../recording.ts";
import { checkIntent } from "../request.ts";
import { resumeBuild } from "../resuming.ts";

export function define(command: Command): void {
  buildOptions(command);
}

export async function run(invocation: Invocation): Promise<void> {
  recordReplay(await resumeBuild(invocation, { intent: checkIntent(invocation.flags) }));
}
