// The `[env]` table of cargo's configuration.

import path from "node:path";
import { isTable, type TomlTable } from "../base/toml-table.ts";
import type { Config } from "./config.ts";

export interface ConfiguredVariable {
  readonly name: string;
  readonly value: string;
  /** Whether `value` was given relative to the config file, and is now an absolute path. */
  readonly isPath: boolean;
  /** False when the process has the variable already and the entry does not force its value. */
  readonly applies: boolean;
}

const RESERVED = ["RUSTUP_HOME", "RUSTUP_TOOLCHAIN", "CARGO_HOME"];

export function configuredVariables(config: Config): ConfiguredVariable[] {
  return config.keys(["env"]).map((name) => {
    const settings = config.all(["env", name]).filter((setting) => !setting.fromVariable);
    const fields = settings.map(({ value }): TomlTable => (isTable(value) ? value : { value }));
    const { value, force, relative } = Object.assign({}, ...fields) as TomlTable;
    const origin = settings[fields.findLastIndex((field) => "value" in field)];
    if (RESERVED.includes(name)) origin?.fail(`\`${name}\` cannot be set in [env]`, "export it instead");
    if (typeof value !== "string" || !origin)
      return config.wrongType(["env", name], "a string, or a table with `value`");
    return {
      name,
      // Cargo joins without normalising: `value = ""` gives the folder with a trailing slash.
      value: relative === true && !path.isAbsolute(value) ? `${origin.base}/${value}` : value,
      isPath: relative === true,
      applies: force === true || config.env[name] === undefined,
    };
  });
}

/** Variables that hold a secret of derrick's own. No compiler or build script gets them. */
const SECRET = /^(CARGO_REGISTRY_TOKEN|CARGO_REGISTRIES_\w+_TOKEN|DERRICK_REMOTE_CACHE(_TOKEN)?)$/;

/** The environment that tools and programs inherit. */
export function ambientEnvironment(config: Config): Record<string, string | undefined> {
  const inherited = Object.entries(config.env).filter(([name]) => !SECRET.test(name));
  const configured = configuredVariables(config).filter((variable) => variable.applies);
  return Object.fromEntries([...inherited, ...configured.map(({ name, value }) => [name, value])]);
}
