// The dependency tables of a manifest.

import path from "node:path";
import { parsePlatformKey } from "../base/cfg.ts";
import { UserError } from "../base/errors.ts";
import type { Table } from "../base/toml-table.ts";
import { parseRequirement } from "../base/version.ts";
import type { Dependency, DependencyKind } from "./package.ts";
import { registryIndex } from "./registries.ts";
import { DEFAULT_REGISTRY, type DependencySource, isUrl } from "./source.ts";
import { type ManifestContext, refuseUnstable, spelled, warnUnused } from "./spelling.ts";

/** The `[workspace]` table that `workspace = true` draws on. */
export type Inheritance = (asker: Table, key: string) => { readonly table: Table; readonly dir: string };

const SECTIONS = [
  ["dependencies", "normal"],
  ["dev-dependencies", "dev"],
  ["build-dependencies", "build"],
] as const;

const REFERENCE_KEYS = ["branch", "tag", "rev"] as const;
const INHERITING_KEYS = [
  "workspace",
  "features",
  "optional",
  "default-features",
  "default_features",
  "public",
];
const KEYS = [
  ...INHERITING_KEYS,
  ...REFERENCE_KEYS,
  "version",
  "package",
  "path",
  "git",
  "registry",
  "registry-index",
];

export function checkPackageName(table: Table, key: string, name: string): void {
  if (/^[\p{XID_Start}_][\p{XID_Continue}-]*$/u.test(name)) return;
  table.fail(
    key,
    `\`${name}\` is not a valid package name`,
    "use letters, digits, `-` and `_`, and start with a letter",
  );
}

export function readDependencies(
  manifest: Table,
  context: ManifestContext,
  inherit: Inheritance,
): Dependency[] {
  const read = (parent: Table, platform: string | undefined): Dependency[] =>
    SECTIONS.flatMap(([section, kind]) => {
      const table = parent.table(section.includes("-") ? spelled(parent, section, context) : section);
      return (table?.keys() ?? []).map((key) =>
        readEntry(table as Table, key, kind, platform, context, inherit),
      );
    });
  const targets = manifest.table("target");
  const specific = (targets?.children() ?? []).flatMap(([platform, table]) => {
    try {
      parsePlatformKey(platform);
    } catch (error) {
      if (error instanceof UserError) targets?.fail(platform, error.message, error.detail.help);
      throw error;
    }
    // Here cargo lists build dependencies before dev-dependencies.
    const found = read(table, platform);
    return [...found.filter((dep) => dep.kind !== "dev"), ...found.filter((dep) => dep.kind === "dev")];
  });
  return [...read(manifest, undefined), ...specific];
}

function readEntry(
  section: Table,
  key: string,
  kind: DependencyKind,
  platform: string | undefined,
  context: ManifestContext,
  inherit: Inheritance,
): Dependency {
  const detail = typeof section.get(key) === "string" ? undefined : section.table(key);
  const base = detail?.has("workspace")
    ? inherited(detail, key, context, inherit)
    : readDependency(section, key, context);
  if (base.optional && kind === "dev") {
    section.fail(key, `dev-dependencies are not allowed to be optional: \`${key}\``, "remove `optional`");
  }
  return { ...base, kind, platform };
}

function inherited(detail: Table, key: string, context: ManifestContext, inherit: Inheritance): Dependency {
  if (!detail.boolean("workspace")) detail.fail("workspace", "`workspace` cannot be false", "remove the key");
  warnUnused(detail, INHERITING_KEYS, context.warnings);
  const root = inherit(detail, "workspace");
  const shared = root.table.table("dependencies");
  if (!shared?.has(key)) {
    return detail.fail(
      "workspace",
      `\`${key}\` was not found in \`workspace.dependencies\``,
      `add it to ${root.table.document.file}`,
    );
  }
  const base = readDependency(shared, key, { ...context, dir: root.dir, edition: "2021", warnings: [] });
  if (base.optional)
    shared.fail(key, `workspace dependency \`${key}\` cannot be optional`, "say so in the member");
  const wantsDefault = detail.boolean(spelled(detail, "default-features", context));
  if (wantsDefault === false && base.defaultFeatures) {
    const problem = `\`default-features = false\` for \`${key}\` cannot override the workspace's default features`;
    if (context.edition >= "2024")
      detail.fail("default-features", problem, "turn them off in `workspace.dependencies`");
    context.warnings.push(`${problem}, and is ignored`);
  }
  return {
    ...base,
    optional: detail.boolean("optional") ?? false,
    defaultFeatures: base.defaultFeatures || wantsDefault === true,
    features: [...base.features, ...readFeatures(detail)],
  };
}

/** One entry of a dependency table, of `[patch]` or of `[replace]`. */
export function readDependency(
  section: Table,
  key: string,
  context: ManifestContext,
  name = key,
): Dependency {
  const value = section.get(key);
  const detail = typeof value === "string" ? undefined : section.table(key);
  const requirement = typeof value === "string" ? value : detail?.string("version");
  checkPackageName(section, key, name);
  if (requirement !== undefined && !parseRequirement(requirement)) {
    section.fail(
      key,
      `\`${requirement}\` is not a version requirement`,
      "write it like `1.2`, `=1.2.3` or `>=1.2, <2`",
    );
  }
  if (detail) {
    refuseUnstable(detail, ["artifact", "lib", "target", "base"]);
    warnUnused(detail, KEYS, context.warnings);
    if (requirement === undefined && !detail.has("path") && !detail.has("git")) {
      section.fail(
        key,
        `dependency \`${key}\` has no source`,
        "give it a `version`, `path`, `git` or `workspace = true`",
      );
    }
  }
  const renamedFrom = detail?.string("package");
  if (detail && renamedFrom !== undefined) checkPackageName(detail, "package", renamedFrom);
  return {
    key: name,
    name: renamedFrom ?? name,
    renamed: renamedFrom !== undefined,
    requirement,
    source: detail ? readSource(detail, context) : { kind: "default-registry" },
    kind: "normal",
    platform: undefined,
    optional: detail?.boolean("optional") ?? false,
    defaultFeatures: detail?.boolean(spelled(detail, "default-features", context)) ?? true,
    features: detail ? readFeatures(detail) : [],
  };
}

function readFeatures(detail: Table): readonly string[] {
  const features = detail.strings("features") ?? [];
  const wrong = features.find((feature) => feature.includes("/") || feature.startsWith("dep:"));
  if (wrong !== undefined) {
    detail.fail(
      "features",
      `a dependency cannot ask for \`${wrong}\``,
      "name one of the dependency's own features",
    );
  }
  return features.filter((feature) => feature !== "");
}

function readSource(detail: Table, context: ManifestContext): DependencySource {
  const git = detail.string("git");
  const references = REFERENCE_KEYS.filter((key) => detail.has(key));
  const [type, second] = references;
  const clash =
    git === undefined ? undefined : (["path", "registry"].find((key) => detail.has(key)) ?? second);
  if (clash)
    detail.fail(clash, `\`${detail.name(clash)}\` makes the git dependency ambiguous`, `remove \`${clash}\``);
  if (git !== undefined) {
    if (!isUrl(git))
      detail.fail("git", "`git` is not a URL", "write `ssh://user@host/path` for `user@host:path`");
    const url = new URL(git);
    url.hash = "";
    return { kind: "git", url: url.href, reference: type && { type, name: detail.requiredString(type) } };
  }
  if (type)
    detail.fail(type, `\`${type}\` means nothing without \`git\``, `add \`git\`, or remove \`${type}\``);
  const dir = detail.string("path");
  if (dir !== undefined) return { kind: "path", dir: path.resolve(context.dir, dir) };
  const registry = detail.string("registry");
  if (registry === undefined || registry === DEFAULT_REGISTRY) {
    const index = detail.string("registry-index");
    return index === undefined ? { kind: "default-registry" } : { kind: "registry", index };
  }
  const index =
    registryIndex(context.config, registry) ??
    detail.fail(
      "registry",
      `registry \`${registry}\` is not in any configuration`,
      `set \`registries.${registry}.index\` in .cargo/config.toml`,
    );
  return { kind: "registry", index };
}

/** Where a manifest lists a dependency. */
export function dependencyLocation(manifest: Table, dep: Dependency): ReturnType<Table["location"]> {
  const section = dep.kind === "normal" ? "dependencies" : `${dep.kind}-dependencies`;
  const parent = dep.platform === undefined ? manifest : manifest.table("target")?.table(dep.platform);
  return (parent?.table(section) ?? manifest).location(dep.key);
}
