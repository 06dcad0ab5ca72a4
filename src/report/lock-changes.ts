// Tells what an update did to the lockfile.

import { unique } from "../base/collections.ts";
import type { Notify } from "../base/notice.ts";
import { plural, withoutCredentials } from "../base/text.ts";
import { compareVersions } from "../base/version.ts";
import type { LockedPackage, Lockfile } from "../workspace/lockfile.ts";
import { describePackage, formatLocation, formatSource } from "../workspace/source.ts";

function describe({ name, version, source }: LockedPackage): string {
  return source ? describePackage({ name, version, source }) : `${name} v${version}`;
}

export function reportLockChanges(
  before: Lockfile | undefined,
  after: Lockfile,
  members: readonly string[],
  notify: Notify,
): void {
  const idOf = (pkg: LockedPackage): string =>
    `${pkg.name} ${pkg.version} ${pkg.source && formatSource(pkg.source)}`;
  const only = (a: Lockfile | undefined, b: Lockfile | undefined): LockedPackage[] => {
    const other = new Set(b?.packages.map(idOf));
    return (a?.packages ?? []).filter(
      (pkg) => !other.has(idOf(pkg)) && (pkg.source || !members.includes(pkg.name)),
    );
  };
  const [added, removed] = [only(after, before), only(before, after)];
  const status = (verb: string, message: string): void =>
    notify({ type: "status", verb, message: withoutCredentials(message) });
  if (added.length > 0)
    status(
      "Locking",
      `${plural(added.length, "package")} to latest compatible version${added.length > 1 ? "s" : ""}`,
    );
  const group = (pkg: LockedPackage): string => `${pkg.name} ${pkg.source && formatLocation(pkg.source)}`;
  for (const key of before ? unique([...added, ...removed].map(group)).sort() : []) {
    const [come, gone] = [added, removed].map((list) => list.filter((pkg) => group(pkg) === key)) as [
      LockedPackage[],
      LockedPackage[],
    ];
    const [now, old] = [come[0], gone[0]];
    if (now && old && come.length + gone.length === 2) {
      const to = now.source?.kind === "git" ? `#${now.source.commit.slice(0, 8)}` : `v${now.version}`;
      status(
        compareVersions(now.version, old.version) < 0 ? "Downgrading" : "Updating",
        `${describe(old)} -> ${to}`,
      );
    } else {
      for (const pkg of gone) status("Removing", describe(pkg));
      for (const pkg of come) status("Adding", describe(pkg));
    }
  }
  for (const pkg of after.unusedPatches)
    notify({ type: "warning", message: `patch \`${describe(pkg)}\` was not used in the crate graph` });
}
