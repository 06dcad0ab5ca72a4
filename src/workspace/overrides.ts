// `[patch]` and `[replace]`.

import type { Table } from "../base/toml-table.ts";
import type { Config } from "./config.ts";
import { readDependency } from "./dependencies.ts";
import { manifestDirectory } from "./manifest.ts";
import type { Dependency } from "./package.ts";
import { registryIndex } from "./registries.ts";
import { DEFAULT_REGISTRY, isUrl } from "./source.ts";
import { type PackageSpec, parseSpec } from "./spec.ts";
import type { ManifestContext } from "./spelling.ts";

export interface Patch {
  /** The URL of the source that is patched; undefined for the default registry. */
  readonly patches: string | undefined;
  readonly dependency: Dependency;
  /** The table that holds the entry. */
  readonly table: Table;
}

export interface Replacement {
  readonly spec: PackageSpec;
  readonly dependency: Dependency;
  readonly table: Table;
}

function contextAt(dir: string, config: Config): ManifestContext {
  return { dir, config, edition: "2021", local: true, warnings: [] };
}

/** The root manifest's patches, overridden by those of the configuration. */
export function readPatches(root: Table, config: Config): Patch[] {
  const own = root.table("patch");
  const layers = [
    ...(own ? [{ table: own, base: manifestDirectory(root) }] : []),
    ...config.tables(["patch"]),
  ];
  const patches = new Map<string, Patch>();
  for (const { table: section, base } of layers) {
    for (const [source, table] of section.children()) {
      const url =
        source === DEFAULT_REGISTRY
          ? undefined
          : isUrl(source)
            ? source
            : (registryIndex(config, source) ??
              section.fail(
                source,
                `[patch.${source}] names no registry or URL`,
                `use \`${DEFAULT_REGISTRY}\`, a configured registry or a URL`,
              ));
      for (const key of table.keys()) {
        patches.set(`${url} ${key}`, {
          patches: url,
          table,
          dependency: readDependency(table, key, contextAt(base, config)),
        });
      }
    }
  }
  return [...patches.values()];
}

export function readReplacements(root: Table, config: Config): Replacement[] {
  const table = root.table("replace");
  if (!table) return [];
  if (root.has("patch"))
    root.fail("replace", "cannot specify both [replace] and [patch]", "move the entries to [patch]");
  return table.keys().map((key) => {
    const spec = parseSpec(key);
    if (spec.version === undefined)
      table.fail(key, `replacement \`${key}\` has no version`, "write `name:1.2.3`");
    return {
      spec,
      table,
      dependency: readDependency(table, key, contextAt(manifestDirectory(root), config), spec.name),
    };
  });
}
