// Which packages a command is about, and which features its flags give each of them.

import { unique } from "../base/collections.ts";
import { UserError } from "../base/errors.ts";
import { isGlob, matchesGlob } from "../base/glob.ts";
import type { Notify } from "../base/notice.ts";
import { quoted, suggestion } from "../base/text.ts";
import { parseFeatureValue } from "../workspace/feature-table.ts";
import type { Package, PackageId } from "../workspace/package.ts";
import { comparePackages } from "../workspace/source.ts";
import { findBySpec, matchesSpec, parseSpec } from "../workspace/spec.ts";
import type { Workspace } from "../workspace/workspace.ts";
import type { PackageGraph } from "./graph.ts";

export interface PackageFlags {
  readonly packages: readonly string[];
  readonly workspace: boolean;
  readonly exclude: readonly string[];
}

export interface FeatureFlags {
  readonly features: readonly string[];
  readonly allFeatures: boolean;
  readonly defaultFeatures: boolean;
}

/** Where feature resolution starts: a member, with feature values to turn on. */
export interface Seed {
  readonly pkg: Package;
  readonly values: readonly string[];
}

export function selectPackages(graph: PackageGraph, flags: PackageFlags, notify: Notify): PackageId[] {
  const { members, defaultMembers, dir } = graph.workspace;
  const matching = (text: string): Package[] =>
    members.filter((pkg) => (isGlob(text) ? matchesGlob(pkg.name, text) : matchesSpec(parseSpec(text), pkg)));
  if (flags.exclude.length > 0 && !flags.workspace)
    throw new UserError("--exclude can only be used together with --workspace");
  let chosen: readonly PackageId[] = defaultMembers;
  if (flags.workspace) {
    for (const text of flags.exclude.filter((text) => matching(text).length === 0)) {
      notify({
        type: "warning",
        message: `excluded package(s) \`${text}\` not found in workspace \`${dir}\``,
      });
    }
    const excluded = new Set(flags.exclude.flatMap(matching));
    chosen = members.filter((pkg) => !excluded.has(pkg));
  } else if (flags.packages.length > 0) {
    chosen = flags.packages.flatMap((text): readonly PackageId[] => {
      const found = matching(text);
      if (found.length > 0) return found;
      if (isGlob(text)) throw new UserError(`package pattern \`${text}\` not found in workspace \`${dir}\``);
      return [findBySpec(text, graph.nodes)];
    });
  }
  if (chosen.length === 0)
    throw new UserError("no packages to compile", {
      help: `the workspace at \`${dir}\` has no member left to build`,
    });
  return unique(chosen).sort(comparePackages);
}

function seed(pkg: Package, named: readonly string[], flags: FeatureFlags, withDefault: boolean): Seed {
  const defaults = withDefault && pkg.features.has("default") ? ["default"] : [];
  return { pkg, values: [...named, ...defaults, ...(flags.allFeatures ? pkg.features.keys() : [])] };
}

/** A feature from the command line as `pkg` understands it, or undefined if it means nothing there. */
export function understood(pkg: Package, text: string, takesOwnName: boolean): string | undefined {
  const value = parseFeatureValue(text);
  if (value.kind !== "forward") return pkg.features.has(text) ? text : undefined;
  if (pkg.dependencies.some((dep) => dep.key === value.key)) return text;
  return takesOwnName && value.key === pkg.name && pkg.features.has(value.feature)
    ? value.feature
    : undefined;
}

function unknownFeature(text: string, packages: readonly Package[]): never {
  const subject =
    packages.length === 1
      ? `package ${quoted(packages.map((pkg) => pkg.name))} does not have`
      : "none of the selected packages has";
  throw new UserError(`${subject} the feature \`${text}\``, {
    file: packages.length === 1 ? packages[0]?.manifest.document.file : undefined,
    help:
      suggestion(
        text,
        packages.flatMap((pkg) => [...pkg.features.keys()]),
      ) ?? "there are no features to choose from",
  });
}

export function featureSeeds(
  workspace: Workspace,
  selected: readonly PackageId[],
  flags: FeatureFlags,
): Seed[] {
  const malformed = flags.features.find((text) => text.startsWith("dep:") || text.split("/").length > 2);
  if (malformed)
    throw new UserError(`\`${malformed}\` cannot be asked for`, {
      help: "write `feature` or `package/feature`",
    });
  const ids = new Set(selected.map((pkg) => pkg.id));
  const members = workspace.members.filter((pkg) => ids.has(pkg.id));
  const { current } = workspace;
  if (workspace.resolver === 1 && !workspace.isVirtual && current) {
    // The old rule: the flags are for the package in the working folder, whichever are built.
    const others = members.filter((pkg) => pkg !== current);
    const isFor = (pkg: Package, text: string): boolean =>
      text.startsWith(`${pkg.name}/`) || text.startsWith(`${pkg.name}?/`);
    const check = (pkg: Package, text: string): string =>
      understood(pkg, text, false) ?? unknownFeature(text, [pkg]);
    const own = flags.features.filter((text) => !others.some((pkg) => isFor(pkg, text)));
    return [
      seed(
        current,
        own.map((text) => check(current, text)),
        flags,
        flags.defaultFeatures,
      ),
      ...others.map((pkg) => {
        const named = flags.features
          .filter((text) => isFor(pkg, text))
          .map((text) => check(pkg, text.replace(/^.*\//, "")));
        return seed(pkg, named, flags, true);
      }),
    ];
  }
  if (members.length === 0) {
    if (flags.features.length > 0 || flags.allFeatures || !flags.defaultFeatures) {
      throw new UserError("cannot specify features for packages outside of workspace");
    }
    return workspace.members.map((pkg) => seed(pkg, [], flags, true));
  }
  for (const text of flags.features)
    if (!members.some((pkg) => understood(pkg, text, true))) unknownFeature(text, members);
  return members.map((pkg) =>
    seed(
      pkg,
      flags.features.flatMap((text) => understood(pkg, text, true) ?? []),
      flags,
      flags.defaultFeatures,
    ),
  );
}
