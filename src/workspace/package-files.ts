// The files that belong to a local package.

import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { isFile, listDirectory, statOf } from "../base/files.ts";
import type { PlannedPackage } from "./package.ts";

/**
 * Every file below `dir`, relative to it, with links followed. `enter` decides on each folder. A link
 * back to a folder above it is not followed.
 */
export function filesBelow(dir: string, enter: (folder: string) => boolean = () => true): string[] {
  const found: string[] = [];
  const visit = (folder: string, above: readonly string[]): void => {
    const real = fs.realpathSync.native(path.join(dir, folder));
    if (above.includes(real)) return;
    for (const entry of listDirectory(real)) {
      const name = folder === "" ? entry.name : `${folder}/${entry.name}`;
      const kind = entry.isSymbolicLink() ? statOf(path.join(dir, name)) : entry;
      if (kind?.isFile()) found.push(name);
      else if (kind?.isDirectory() && isSearchable(path.join(dir, name)) && enter(name))
        visit(name, [...above, real]);
    }
  };
  visit("", []);
  return found;
}

/** A container's data folder, say, can sit in a project and belong to another user. */
function isSearchable(dir: string): boolean {
  try {
    fs.accessSync(dir, fs.constants.R_OK | fs.constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

const NEVER_SOURCE = /(^|\/)(\.git|\.hg|\.jj|\.svn|\.direnv|node_modules)$/;
const NIX_RESULT = /^result(-.*)?$/;

/**
 * What a macro or a script could read in the package's folder. Ignored files count, since generated
 * assets usually are. Other packages, build output and version control do not.
 */
export function allPackageFiles(pkg: PlannedPackage, outputDirs: readonly string[]): string[] {
  return filesBelow(pkg.dir, (folder) => {
    const dir = path.join(pkg.dir, folder);
    if (folder === "target" || NEVER_SOURCE.test(folder) || outputDirs.includes(dir)) return false;
    if (NIX_RESULT.test(folder) && fs.lstatSync(dir).isSymbolicLink()) return false;
    return !isFile(`${dir}/Cargo.toml`) && !isFile(`${dir}/CACHEDIR.TAG`);
  }).filter((name) => !NEVER_SOURCE.test(name));
}

/** The files that git does not ignore, or undefined outside a repository that tracks the manifest. */
function notIgnoredByGit(dir: string): Set<string> | undefined {
  const args = ["ls-files", "-z", "--cached", "--others", "--exclude-standard"];
  const result = spawnSync("git", args, { cwd: dir, encoding: "utf8", maxBuffer: 1 << 30 });
  const listed = new Set(
    result.status === 0 ? result.stdout.split("\0").map((name) => name.replace(/\/$/, "")) : [],
  );
  return listed.has("Cargo.toml") ? listed : undefined;
}

/** Cargo's narrower list, which decides when a script without `rerun-if` lines runs again. */
export function publishedFiles(pkg: PlannedPackage, all: readonly string[]): string[] {
  const matcher = (patterns: readonly string[]): ((name: string) => boolean) => {
    if (patterns.length === 0) return () => false;
    const rules = (require("ignore") as typeof import("ignore"))({ ignoreCase: false }).add(patterns);
    return (name) => rules.ignores(name);
  };
  const files = all.filter((name) => name !== "Cargo.lock");
  if (pkg.include.length > 0) {
    const included = matcher(pkg.include);
    return files.filter((name) => name === "Cargo.toml" || included(name));
  }
  const excluded = matcher(pkg.exclude);
  const listed = notIgnoredByGit(pkg.dir);
  // Git lists a submodule or a linked folder by its own name only.
  const isListed = (name: string): boolean =>
    name !== "." && (listed?.has(name) || isListed(path.dirname(name)));
  return files.filter((name) => !excluded(name) && (listed ? isListed(name) : !/(^|\/)\./.test(name)));
}
