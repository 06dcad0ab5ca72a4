// Which targets a command builds, and in which mode.

import { UserError } from "../base/errors.ts";
import { isGlob, matchesGlob } from "../base/glob.ts";
import type { Notify } from "../base/notice.ts";
import { crateName, quoted, suggestion } from "../base/text.ts";
import { hasDoctests, libraryOf, type Package, type Target } from "../workspace/package.ts";
import type { Mode } from "./unit.ts";

export type Intent = "build" | "check" | "check-test" | "test" | "bench" | "doc" | "doctest";

/** All targets of a kind, or some by name. */
export type Choice = "all" | readonly string[];

export interface TargetFlags {
  /** `optional` does not insist that there is a library. */
  readonly lib: boolean | "optional";
  readonly bin: Choice;
  readonly example: Choice;
  readonly test: Choice;
  readonly bench: Choice;
}

export interface Root {
  readonly pkg: Package;
  readonly target: Target;
  readonly mode: Mode;
  /** Asked for as a test: an example that `test` only builds still unwinds. */
  readonly forTests: boolean;
}

export const DEFAULT_TARGETS: TargetFlags = { lib: false, bin: [], example: [], test: [], bench: [] };

const KINDS = ["bin", "example", "test", "bench"] as const;

export function isDefaultChoice(flags: TargetFlags): boolean {
  return !flags.lib && KINDS.every((kind) => flags[kind].length === 0);
}

export function needsDevDependencies(intent: Intent, flags: TargetFlags): boolean {
  return (
    !["build", "check", "doc"].includes(intent) ||
    [flags.example, flags.test, flags.bench].some((choice) => choice.length > 0)
  );
}

function isDefaultTarget(pkg: Package, target: Target, intent: Intent): boolean {
  if (intent === "test") return target.test || target.kind === "example";
  if (intent === "bench") return target.bench;
  if (intent !== "doc") return target.kind === "lib" || target.kind === "bin";
  // A binary's pages would overwrite those of a library of the same name.
  return target.doc && !(target.kind === "bin" && libraryOf(pkg)?.name === crateName(target.name));
}

interface Candidate extends Root {
  /** Named on the command line, so missing features are an error and not a reason to skip it. */
  readonly named: boolean;
}

function candidates(packages: readonly Package[], intent: Intent, flags: TargetFlags): Candidate[] {
  const usual: Mode = intent === "bench" ? "test" : intent;
  const where = (test: (target: Target, pkg: Package) => boolean, mode: Mode, named = false): Candidate[] =>
    packages.flatMap((pkg) =>
      pkg.targets
        .filter((target) => test(target, pkg))
        .map((target) => ({ pkg, target, mode, named, forTests: /test/.test(mode) })),
    );
  if (intent === "doctest") {
    if (!packages.some(libraryOf))
      throw new UserError(`no library targets found in ${quoted(packages.map((pkg) => pkg.name))}`);
    return where(hasDoctests, "doctest");
  }
  if (isDefaultChoice(flags)) {
    const found = where((target, pkg) => isDefaultTarget(pkg, target, intent), usual).map((root) =>
      root.mode === "test" && root.target.kind === "example" && !root.target.test
        ? { ...root, mode: "build" as const }
        : root,
    );
    return intent === "test"
      ? [...found, ...where((target) => target.doctest && hasDoctests(target), "doctest")]
      : found;
  }
  const libraries = flags.lib ? where((target) => target.kind === "lib", usual) : [];
  if (flags.lib === true && libraries.length === 0) {
    throw new UserError(
      `no library targets found in ${packages.length === 1 ? "package" : "packages"} ${quoted(packages.map((pkg) => pkg.name))}`,
    );
  }
  const others = KINDS.flatMap((kind) => {
    const isHarnessed = kind === "test" || kind === "bench";
    const mode = !isHarnessed
      ? usual
      : intent === "build"
        ? "test"
        : intent === "check"
          ? "check-test"
          : usual;
    const choice = flags[kind];
    if (choice === "all") return where((target) => (isHarnessed ? target[kind] : target.kind === kind), mode);
    return choice.flatMap((name) => {
      const found = where(
        (target) =>
          target.kind === kind && (isGlob(name) ? matchesGlob(target.name, name) : target.name === name),
        mode,
        true,
      );
      if (found.length > 0) return found;
      const known = where((target) => target.kind === kind, mode).map((root) => root.target.name);
      throw new UserError(`no ${kind} target ${isGlob(name) ? "matches pattern" : "named"} \`${name}\``, {
        help: suggestion(name, known),
      });
    });
  });
  return [...libraries, ...others];
}

export function chooseRoots(
  packages: readonly Package[],
  intent: Intent,
  flags: TargetFlags,
  missingFeatures: (pkg: Package, target: Target) => string[],
  notify: Notify,
): Root[] {
  const roots = candidates(packages, intent, flags).filter(({ pkg, target, named }) => {
    const missing = missingFeatures(pkg, target);
    if (missing.length === 0 || !named) return missing.length === 0;
    const required = target.requiredFeatures ?? [];
    throw new UserError(
      `target \`${target.name}\` in package \`${pkg.name}\` requires the features: ${quoted(required)}`,
      {
        help: `pass \`--features="${required.join(" ")}"\``,
      },
    );
  });
  if (roots.length === 0 && !isDefaultChoice(flags)) {
    notify({ type: "warning", message: "target filter specified, but no targets matched; this is a no-op" });
  }
  return roots;
}
