// What cargo's home already holds. It is only read, and checked like anything downloaded.

import fs from "node:fs";
import path from "node:path";
import { ifPresent, isFile, listDirectory, readJson } from "../base/files.ts";

function folders(home: string, ...below: string[]): string[] {
  const dir = path.join(home, ...below);
  try {
    return listDirectory(dir).map((entry) => path.join(dir, entry.name));
  } catch {
    // A sandbox may hide the home behind permissions.
    return [];
  }
}

export function cachedArchives(home: string, fileName: string): string[] {
  return folders(home, "registry", "cache")
    .map((dir) => path.join(dir, fileName))
    .filter(isFile);
}

/** The last part of a repository's URL, which cargo's folder names start with. */
export function repositoryName(url: string): string {
  return (
    (url.split("/").findLast(Boolean) ?? "").replace(/\.git$/, "").replace(/[^\w.-]|^\./g, "_") ||
    "repository"
  );
}

/** Git folders that may hold commits of `url`. */
export function cachedRepositories(home: string, url: string): string[] {
  const name = repositoryName(url).toLowerCase();
  return folders(home, "git", "db").filter((dir) => path.basename(dir).toLowerCase().startsWith(name));
}

/** Cargo keeps a submodule's objects in the checkout of its parent. */
export function checkedOutSubmodules(home: string, parentUrl: string, submodule: string): string[] {
  const name = repositoryName(parentUrl).toLowerCase();
  return folders(home, "git", "checkouts")
    .filter((dir) => path.basename(dir).toLowerCase().startsWith(name))
    .flatMap((dir) => folders(dir).map((checkout) => path.join(checkout, submodule, ".git")))
    .filter((dir) => fs.existsSync(dir));
}

/** A sparse index that cargo has used. */
export interface RecordedIndex {
  readonly dir: string;
  readonly host: string;
  readonly download: string;
}

export function recordedIndexes(home: string): RecordedIndex[] {
  return folders(home, "registry", "index").flatMap((dir) => {
    const settings = readJson<{ dl?: unknown; "auth-required"?: unknown }>(path.join(dir, "config.json"));
    if (typeof settings?.dl !== "string" || settings["auth-required"] === true) return [];
    return [{ dir, host: path.basename(dir).replace(/-[0-9a-f]{16}$/, ""), download: settings.dl }];
  });
}

export function recordedIndexFolders(home: string): string[] {
  return folders(home, "registry", "index");
}

/** The lines of an index file that cargo has cached. Its cache separates them with NUL bytes. */
export function recordedIndexFile(dir: string, file: string): string | undefined {
  const bytes = ifPresent(() => fs.readFileSync(path.join(dir, ".cache", file)));
  return bytes
    ?.toString("utf8", 5)
    .split("\0")
    .filter((part) => part.startsWith("{"))
    .join("\n");
}
