// The commands, each loaded when it is used.

import type { CommandModule } from "./invocation.ts";

export interface CommandEntry {
  readonly summary: string;
  readonly load: () => Promise<CommandModule>;
}

export const COMMANDS: ReadonlyMap<string, CommandEntry> = new Map<string, CommandEntry>([
  ["build", { summary: "Compile the selected packages", load: () => import("./commands/build.ts") }],
  ["run", { summary: "Build a program and run it", load: () => import("./commands/run.ts") }],
]);

export const SHORT_NAMES: ReadonlyMap<string, string> = new Map(
  Object.entries({ b: "build", c: "check", d: "doc", r: "run", t: "test" }),
);

/** Cargo's commands that are not about building. */
export const LEFT_TO_CARGO =
  "add remove rm new init publish package login logout owner yank search info uninstall fix report".split(
    " ",
  );
