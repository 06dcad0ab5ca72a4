// The flag parser of one command.

import { Command } from "commander";
import type { CommandEntry } from "./invocation.ts";
import { globalOptions } from "./options.ts";

export async function describeCommand(name: string, entry: CommandEntry): Promise<Command> {
  const command = new Command(`derrick ${name}`).description(entry.summary);
  (await entry.load()).define(command);
  return globalOptions(command);
}
