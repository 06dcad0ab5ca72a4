// Asks git what it ignores: once for a workspace, and once more for each other repository among its packages.

import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { memo } from "../base/collections.ts";
import { ancestors } from "../base/paths.ts";

/** Names are relative to `dir`, and a folder's ends in a slash. There are none outside a repository. */
function listIgnored(dir: string): string[] {
  const args = ["ls-files", "-z", "--others", "--ignored", "--exclude-standard", "--directory"];
  const { stdout } = spawnSync("git", args, { cwd: dir, encoding: "utf8", maxBuffer: 1 << 28 });
  return (stdout ?? "").split("\0").filter(Boolean);
}

/** Gives the files and folders that git ignores in a package's folder, relative to it. */
export function ignoredByGit(workspaceDir: string): (packageDir: string) => string[] {
  const workspace = fs.realpathSync.native(workspaceDir);
  const listings = new Map<string, string[]>();
  return (packageDir) => {
    const dir = fs.realpathSync.native(packageDir);
    const above = ancestors(dir);
    const top = above.includes(workspace)
      ? (above.find((folder) => folder === workspace || fs.existsSync(`${folder}/.git`)) ?? workspace)
      : dir;
    const prefix = top === dir ? "" : `${path.relative(top, dir)}/`;
    const names = memo(listings, top, () => listIgnored(top))
      .filter((name) => name.startsWith(prefix))
      .map((name) => name.slice(prefix.length).replace(/\/$/, ""));
    // If the whole package is ignored, the repository around it is not the package's own.
    return names.some((name) => name === "" || name === "." || name === "Cargo.toml") ? [] : names;
  };
}
