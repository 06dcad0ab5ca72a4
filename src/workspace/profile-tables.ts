// `[profile]` tables, from the root manifest and from the configuration.

import { unique } from "../base/collections.ts";
import { UserError } from "../base/errors.ts";
import { suggestion } from "../base/text.ts";
import type { Table, TomlValue } from "../base/toml-table.ts";
import type { Config } from "./config.ts";
import { refuseUnstable, warnUnused } from "./spelling.ts";

export type DebugInfo = 0 | 1 | 2 | "line-directives-only" | "line-tables-only";

export interface ProfileSettings {
  readonly optLevel?: string;
  readonly debug?: DebugInfo;
  readonly splitDebuginfo?: string;
  readonly strip?: string;
  readonly debugAssertions?: boolean;
  readonly overflowChecks?: boolean;
  /** `false`, `true`, `off`, `thin` or `fat`. */
  readonly lto?: string;
  readonly panic?: string;
  readonly incremental?: boolean;
  readonly codegenUnits?: number;
  readonly rpath?: boolean;
}

/** A profile with everything that it inherits merged in. */
export interface ProfileDefinition {
  readonly name: string;
  readonly root: "dev" | "release";
  /** Its folder in the target directory. */
  readonly folder: string;
  readonly settings: ProfileSettings;
  /** Undefined when no table has one: its mere presence resets `strip`, as in cargo. */
  readonly buildOverride: ProfileSettings | undefined;
  /** By package ID specification, or `*`. */
  readonly packages: ReadonlyMap<string, ProfileSettings>;
  /** From `CARGO_INCREMENTAL` or `build.incremental`, which beat every profile. */
  readonly incremental: boolean | undefined;
}

type Reader = readonly [keyof ProfileSettings, string, (value: TomlValue) => TomlValue | undefined];

const flag = (value: TomlValue): boolean | undefined => (typeof value === "boolean" ? value : undefined);
const oneOf = (...choices: readonly (readonly [TomlValue, TomlValue])[]): Reader[2] => {
  const meanings = new Map(choices);
  return (value) => meanings.get(value);
};
const same = (...values: readonly TomlValue[]): [TomlValue, TomlValue][] =>
  values.map((value) => [value, value]);

const READERS: Readonly<Record<string, Reader>> = {
  "opt-level": [
    "optLevel",
    '0, 1, 2, 3, "s" or "z"',
    oneOf([0, "0"], [1, "1"], [2, "2"], [3, "3"], ...same("s", "z")),
  ],
  debug: [
    "debug",
    'a boolean, 0, 1, 2, "none", "limited", "full", "line-tables-only" or "line-directives-only"',
    oneOf(
      [false, 0],
      [true, 2],
      ["none", 0],
      ["limited", 1],
      ["full", 2],
      ...same(0, 1, 2, "line-tables-only", "line-directives-only"),
    ),
  ],
  "split-debuginfo": [
    "splitDebuginfo",
    '"off", "packed" or "unpacked"',
    oneOf(...same("off", "packed", "unpacked")),
  ],
  strip: [
    "strip",
    'a boolean, "none", "debuginfo" or "symbols"',
    oneOf([true, "symbols"], [false, "none"], ...same("none", "debuginfo", "symbols")),
  ],
  "debug-assertions": ["debugAssertions", "true or false", flag],
  "overflow-checks": ["overflowChecks", "true or false", flag],
  lto: [
    "lto",
    'a boolean, "thin", "fat" or "off"',
    oneOf(
      [true, "true"],
      [false, "false"],
      ["no", "off"],
      ["n", "off"],
      ["none", "off"],
      ...same("off", "thin", "fat", "on", "yes", "y"),
    ),
  ],
  panic: ["panic", '"unwind" or "abort"', oneOf(...same("unwind", "abort"))],
  incremental: ["incremental", "true or false", flag],
  "codegen-units": [
    "codegenUnits",
    "a positive integer",
    (value) => (Number.isInteger(value) && Number(value) > 0 ? value : undefined),
  ],
  rpath: ["rpath", "true or false", flag],
};

const BUILT_IN = new Map([
  ["test", "dev"],
  ["bench", "release"],
  ["doc", "dev"],
]);
const FOLDERS = new Map([
  ["dev", "debug"],
  ["test", "debug"],
  ["bench", "release"],
]);
const RESERVED =
  /^(debug|build|check|clean|config|fetch|fix|install|metadata|package|publish|report|root|run|rust|rustc|rustdoc|target|tmp|uninstall|build-override|cargo.*)$/i;

/** The settings at `key` below `[profile]`: the manifest's, then the configuration's. */
function readSettings(
  manifest: Table,
  config: Config,
  key: readonly string[],
  warnings: string[],
): ProfileSettings | undefined {
  const own = key.reduce<Table | undefined>((table, part) => table?.table(part), manifest);
  const tables = [...(own ? [own] : []), ...config.tables(key).map((layer) => layer.table)];
  for (const table of tables) {
    refuseUnstable(table, ["rustflags", "codegen-backend", "trim-paths", "dir-name"]);
    warnUnused(table, [...Object.keys(READERS), "inherits", "package", "build-override"], warnings);
    const global = key.length > 2 ? ["panic", "lto", "rpath"].find((name) => table.has(name)) : undefined;
    if (global)
      table.fail(global, `\`${global}\` may not be specified in an override`, "set it on the profile itself");
  }
  const settings: Record<string, TomlValue> = {};
  for (const [name, [field, expected, read]] of Object.entries(READERS)) {
    const configured = config.scalar([...key, name]);
    const value = configured ?? own?.get(name);
    if (value === undefined) continue;
    const meaning = read(value);
    if (meaning !== undefined) settings[field] = meaning;
    else if (configured !== undefined) config.wrongType([...key, name], expected);
    else own?.fail(name, `\`${own.name(name)}\` has an invalid value`, `give ${expected}`);
  }
  return tables.length > 0 || Object.keys(settings).length > 0 ? settings : undefined;
}

/** The profile, then each one that it inherits from. */
function inheritanceChain(manifest: Table, config: Config, name: string): string[] {
  const profiles = manifest.table("profile");
  const chain = [name];
  for (let at = name; ; ) {
    const own = profiles?.table(at);
    const fail = (message: string, help: string | undefined): never => {
      throw new UserError(message, {
        ...(own ?? profiles?.table(chain.at(-2) ?? at))?.location("inherits"),
        help,
      });
    };
    const parent = config.string(["profile", at, "inherits"]) ?? own?.string("inherits") ?? BUILT_IN.get(at);
    if (at === "dev" || at === "release") {
      return parent === undefined
        ? chain
        : fail(`\`inherits\` must not be specified in root profile \`${at}\``, "remove it");
    }
    if (RESERVED.test(at) || !/^[\p{L}\p{N}_-]+$/u.test(at)) {
      fail(
        `\`${at}\` cannot be the name of a profile`,
        at === "debug" ? "the default profile is `dev`" : "choose another name",
      );
    }
    if (parent === undefined) {
      const known = [
        "dev",
        "release",
        "test",
        "bench",
        ...(profiles?.keys() ?? []),
        ...config.keys(["profile"]),
      ];
      if (!known.includes(at)) return fail(`profile \`${at}\` is not defined`, suggestion(at, known));
      return fail(
        `profile \`${at}\` is missing an \`inherits\` directive`,
        'add `inherits = "dev"` or `"release"`',
      );
    }
    if (chain.includes(parent))
      fail(`profile inheritance loop: ${[...chain, parent].join(" -> ")}`, "break the loop");
    chain.push(parent);
    at = parent;
  }
}

export function readProfile(
  manifest: Table,
  config: Config,
  name: string,
  warnings: string[],
): ProfileDefinition {
  const chain = inheritanceChain(manifest, config, name).reverse();
  const merged = (...below: string[]): ProfileSettings | undefined => {
    const layers = chain.flatMap(
      (at) => readSettings(manifest, config, ["profile", at, ...below], warnings) ?? [],
    );
    return layers.length === 0 ? undefined : (Object.assign({}, ...layers) as ProfileSettings);
  };
  const specs = chain.flatMap((at) => [
    ...(manifest.table("profile")?.table(at)?.table("package")?.keys() ?? []),
    ...config.keys(["profile", at, "package"]),
  ]);
  const variable = config.env.CARGO_INCREMENTAL;
  return {
    name,
    root: chain[0] === "dev" ? "dev" : "release",
    folder: FOLDERS.get(name) ?? name,
    settings: merged() ?? {},
    buildOverride: merged("build-override"),
    packages: new Map(unique(specs).map((spec) => [spec, merged("package", spec) ?? {}])),
    incremental: variable === undefined ? config.boolean(["build", "incremental"]) : variable === "1",
  };
}
