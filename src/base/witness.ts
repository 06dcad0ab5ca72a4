// Notes every file that a run looks at, so that the next run can tell from their stats alone that nothing changed.

import fs from "node:fs";

/**
 * Any write moves a file's ctime, and no user can set it back, so this notices an edit that keeps size
 * and mtime.
 */
export function signatureOf(stats: fs.Stats): string {
  return `${stats.ino}:${stats.size}:${stats.mtimeMs}:${stats.ctimeMs}`;
}

/** Whether a second change could still leave the same ctime: within a clock tick, or two whole seconds. */
export function isRecent(stats: fs.Stats): boolean {
  return Date.now() - stats.ctimeMs <= (stats.ctimeMs % 1000 === 0 ? 2000 : 12);
}

/** How closely a path was looked at: for what kind of thing it is, or for its content. */
export type Look = "kind" | "content";

export function stateOf(look: Look, stats: fs.Stats | undefined): string {
  if (!stats) return "";
  return look === "content"
    ? signatureOf(stats)
    : stats.isDirectory()
      ? "folder"
      : `file ${stats.mode & 0o111}`;
}

export function statQuietly(file: string): fs.Stats | undefined {
  try {
    return fs.statSync(file, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

export type Sighting = readonly [file: string, look: Look, state: string];

const seen = { kind: new Map<string, Sighting>(), content: new Map<string, Sighting>() };
let isComplete = true;

/** To be called before the file is read. If it was seen before, the first sighting stands. */
export function witness(file: string, look: Look, stats: fs.Stats | undefined): void {
  if (seen[look].has(file)) return;
  const isUnsure = look === "content" && stats !== undefined && isRecent(stats);
  seen[look].set(file, [file, look, isUnsure ? "unsure" : stateOf(look, stats)]);
}

/** For a file that derrick has just written itself. */
export function witnessOwn(file: string, stats = statQuietly(file)): void {
  seen.kind.delete(file);
  seen.content.set(file, [file, "content", stateOf("content", stats)]);
}

/** The run depends on something that no stat can show, such as what a script prints. */
export function witnessUnseen(): void {
  isComplete = false;
}

/** Undefined if stats are not enough. */
export function sightings(): Sighting[] | undefined {
  // A file's signature covers its kind.
  const isImplied = ([file, , state]: Sighting): boolean =>
    state !== "" && Boolean(seen.content.get(file)?.[2]);
  const kinds = [...seen.kind.values()].filter((sighting) => !isImplied(sighting));
  return isComplete ? [...kinds, ...seen.content.values()] : undefined;
}

/** Shells set these anew for each command. A build that reads one is not replayed. */
export const SHELL_VARIABLES = ["_", "OLDPWD", "SHLVL"];
