// Starts a unit's tool, inside the jobserver.

import fs from "node:fs";
import path from "node:path";
import { remove } from "../base/files.ts";
import { type Command, describeEnding, type Finished, type Listeners, runWatched } from "../base/process.ts";
import { displayCommand } from "../base/text.ts";
import type { Jobserver } from "./jobserver.ts";

/** Well under any system's limit on a command line. */
const MAX_ARGUMENT_BYTES = 400_000;

/** `argumentFile` takes the arguments of a rustc or rustdoc call that has too many. */
export async function runTool(
  command: Command,
  jobserver: Jobserver,
  listeners: Listeners,
  argumentFile?: string,
): Promise<Finished> {
  const { argv } = command;
  const first = argv.indexOf("--crate-name");
  const spills =
    argumentFile !== undefined &&
    argv.join().length > MAX_ARGUMENT_BYTES &&
    !argv.some((arg) => arg.includes("\n"));
  if (spills) fs.writeFileSync(argumentFile, argv.slice(first).join("\n"));
  try {
    const env = { ...command.env, ...jobserver.env };
    return await runWatched(
      { ...command, env, argv: spills ? [...argv.slice(0, first), `@${path.resolve(argumentFile)}`] : argv },
      jobserver.descriptors,
      listeners,
    );
  } finally {
    if (spills) remove(argumentFile);
  }
}

export function describeFailure(command: Command, result: Finished): string {
  return `process didn't exit successfully: \`${displayCommand(command.argv)}\` (${describeEnding(result)})`;
}
