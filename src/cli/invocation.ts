// One run of derrick: its flags, its configuration and its terminal.

import type { Command } from "commander";
import { UserError } from "../base/errors.ts";
import type { Terminal, When } from "../report/terminal.ts";
import type { Config } from "../workspace/config.ts";

/** Every flag that commands share, as commander names it. */
export interface Flags {
  readonly verbose?: number;
  readonly quiet?: boolean;
  readonly color?: When;
  readonly config?: string[];
  readonly Z?: string[];
  readonly locked?: boolean;
  readonly offline?: boolean;
  readonly frozen?: boolean;
  readonly manifestPath?: string;
  readonly ignoreRustVersion?: boolean;

  readonly package?: string[];
  readonly workspace?: boolean;
  readonly all?: boolean;
  readonly exclude?: string[];
  readonly since?: string;

  readonly lib?: boolean;
  readonly bins?: boolean;
  readonly bin?: string[];
  readonly examples?: boolean;
  readonly example?: string[];
  readonly tests?: boolean;
  readonly test?: string[];
  readonly benches?: boolean;
  readonly bench?: string[];
  readonly allTargets?: boolean;

  readonly features?: string[];
  readonly allFeatures?: boolean;
  readonly defaultFeatures?: boolean;

  readonly release?: boolean;
  readonly profile?: string;
  readonly target?: string[];
  readonly targetDir?: string;
  readonly jobs?: string;
  readonly keepGoing?: boolean;
  readonly messageFormat?: string[];
  readonly unitGraph?: boolean;
  readonly timings?: boolean | string;
  readonly nix?: boolean;
  readonly nixArg?: string[];
  readonly contentAddressed?: boolean;
}

export interface Invocation<Own = object> {
  readonly flags: Flags & Readonly<Own>;
  /** Arguments that are not flags. */
  readonly operands: readonly string[];
  /** Everything after `--`. */
  readonly rest: readonly string[];
  readonly config: Config;
  readonly terminal: Terminal;
  /** Every command, for those that describe the others. */
  readonly commands: ReadonlyMap<string, CommandEntry>;
}

/** What each file in `commands/` exports. */
export interface CommandModule {
  define(command: Command): void;
  run(invocation: Invocation<never>): Promise<void>;
}

export interface CommandEntry {
  readonly summary: string;
  readonly load: () => Promise<CommandModule>;
}

function when(config: Config, key: readonly string[]): When {
  const value = config.string(key) ?? "auto";
  return value === "auto" || value === "always" || value === "never"
    ? value
    : config.wrongType(key, '"auto", "always" or "never"');
}

export function configureTerminal(terminal: Terminal, flags: Flags, config: Config): void {
  if (flags.verbose && flags.quiet) throw new UserError("cannot set both --verbose and --quiet");
  const configured = config.boolean(["term", "verbose"]) ? 1 : config.boolean(["term", "quiet"]) ? -1 : 0;
  terminal.configure({
    verbosity: flags.quiet ? -1 : flags.verbose || configured,
    color: flags.color ?? when(config, ["term", "color"]),
    progress: when(config, ["term", "progress", "when"]),
    progressWidth: config.integer(["term", "progress", "width"]),
  });
}

/** Unstable features change what is built. `unstable-options` alone only unlocks flags, such as `--unit-graph`. */
export function refuseUnstableFlags(flags: Flags): void {
  const flag = flags.Z?.find((name) => name !== "unstable-options" && name !== "json-target-spec");
  if (flag !== undefined)
    throw new UserError(`the unstable cargo flag \`-Z ${flag}\` is not supported`, {
      help: "leave it out, or use a nightly cargo",
    });
}
