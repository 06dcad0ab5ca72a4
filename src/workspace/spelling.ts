// What every part of a manifest shares: its context, old spellings and unknown keys.

import type { Table } from "../base/toml-table.ts";
import type { Config } from "./config.ts";
import type { Edition } from "./package.ts";

export interface ManifestContext {
  /** The folder that relative paths start from. */
  readonly dir: string;
  readonly edition: Edition;
  /** False for a package from a registry or git, whose faults the user cannot mend. */
  readonly local: boolean;
  readonly config: Config;
  readonly warnings: string[];
}

/** Which spelling of a dashed key the table uses. Underscores were accepted until the 2024 edition. */
export function spelled(table: Table, key: string, context: ManifestContext): string {
  const old = key.replaceAll("-", "_");
  if (!table.has(old)) return key;
  if (context.edition >= "2024")
    table.fail(old, `\`${old}\` is unsupported as of the 2024 edition`, `write \`${key}\``);
  context.warnings.push(
    `\`${old}\` is deprecated in favor of \`${key}\` and will not work in the 2024 edition`,
  );
  return table.has(key) ? key : old;
}

export function warnUnused(table: Table, known: readonly string[], warnings: string[]): void {
  for (const key of table.unknownKeys(known)) warnings.push(`unused manifest key: ${table.name(key)}`);
}

/** Cargo's unstable keys change what is built, so ignoring one could give a wrong program. */
export function refuseUnstable(table: Table, keys: readonly string[]): void {
  for (const key of keys.filter((key) => table.has(key))) {
    table.fail(
      key,
      `\`${table.name(key)}\` is an unstable cargo feature, which derrick does not support`,
      "remove it, or build this project with a nightly cargo",
    );
  }
}
