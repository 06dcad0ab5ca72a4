// The compiler settings of one unit, from its profile and the overrides that apply to it.

import { UserError } from "../base/errors.ts";
import { isLocal, type PackageId } from "../workspace/package.ts";
import type { DebugInfo, ProfileDefinition, ProfileSettings } from "../workspace/profile-tables.ts";
import { matchesSpec, parseSpec } from "../workspace/spec.ts";

export interface Profile {
  readonly optLevel: string;
  readonly debug: DebugInfo;
  readonly splitDebuginfo: string | undefined;
  readonly strip: string;
  readonly debugAssertions: boolean;
  readonly overflowChecks: boolean;
  readonly lto: string;
  readonly panic: string;
  readonly incremental: boolean;
  readonly codegenUnits: number | undefined;
  readonly rpath: boolean;
}

/** A profile before the whole graph is known. Settings that nobody chose are still open to change. */
export interface OpenProfile {
  readonly profile: Profile;
  readonly debugIsOpen: boolean;
  readonly stripIsOpen: boolean;
}

const BARE: Profile = {
  optLevel: "0",
  debug: 0,
  splitDebuginfo: undefined,
  strip: "none",
  debugAssertions: false,
  overflowChecks: false,
  lto: "false",
  panic: "unwind",
  incremental: false,
  codegenUnits: undefined,
  rpath: false,
};

const ROOTS: Readonly<Record<ProfileDefinition["root"], Profile>> = {
  dev: { ...BARE, debug: 2, debugAssertions: true, overflowChecks: true, incremental: true },
  release: { ...BARE, optLevel: "3" },
};

export interface ProfileUse {
  readonly pkg: PackageId;
  readonly isMember: boolean;
  /** For a build script or a macro, or a dependency of one. */
  readonly forHost: boolean;
  /** Tests, macros and build scripts, and all they link, unwind whatever the profile says. */
  readonly mustUnwind: boolean;
  readonly triple: string;
}

export function baseProfile(definition: Pick<ProfileDefinition, "root" | "settings">): Profile {
  return { ...ROOTS[definition.root], ...definition.settings };
}

function overridesFor(
  definition: ProfileDefinition,
  { pkg, isMember, forHost }: ProfileUse,
): ProfileSettings[] {
  const named = [...definition.packages].filter(
    ([spec]) => spec !== "*" && matchesSpec(parseSpec(spec), pkg),
  );
  if (named.length > 1) {
    throw new UserError(
      `several overrides in profile \`${definition.name}\` match \`${pkg.name}\`: ${named.map(([spec]) => spec).join(", ")}`,
      {
        help: "keep one of them",
      },
    );
  }
  const layers = [
    forHost ? definition.buildOverride : undefined,
    isMember ? undefined : definition.packages.get("*"),
    named[0]?.[1],
  ];
  return layers.filter((layer) => layer !== undefined);
}

export function profileFor(definition: ProfileDefinition, use: ProfileUse): OpenProfile {
  const overrides = overridesFor(definition, use);
  const hostDefaults = use.forHost ? { optLevel: "0", codegenUnits: undefined } : {};
  const merged = Object.assign(baseProfile(definition), hostDefaults, ...overrides) as Profile;
  // Unlike every other setting, `strip` is not inherited by an override.
  const { strip } = overrides.at(-1) ?? definition.settings;
  return {
    profile: {
      ...merged,
      strip: strip ?? "none",
      panic: use.mustUnwind ? "unwind" : merged.panic,
      incremental: isLocal(use.pkg) && (definition.incremental ?? merged.incremental),
      splitDebuginfo:
        merged.splitDebuginfo ??
        (merged.debug !== 0 && use.triple.includes("-apple-") ? "unpacked" : undefined),
    },
    debugIsOpen: use.forHost && overrides.every((layer) => layer.debug === undefined),
    stripIsOpen: strip === undefined,
  };
}

/** A script's run has only the settings that reach it as variables. */
export function scriptRunProfile({ profile, debugIsOpen }: OpenProfile): OpenProfile {
  const { optLevel, debug, debugAssertions } = profile;
  return { profile: { ...BARE, optLevel, debug, debugAssertions }, debugIsOpen, stripIsOpen: true };
}
