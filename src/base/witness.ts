// Notes every file that a run looks at, so that the next run can tell from their stats alone that nothing changed.

import fs from "node:fs";
import { memo } from "./collections.ts";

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

export function isUnchanged([file, look, state]: Sighting): boolean {
  return stateOf(look, statQuietly(file)) === state;
}

/** Each sighting is made for something: for the plan, for one package's units (by its ID), or for all units. */
export const PLAN = "plan";
export const ALL_UNITS = "all units";

interface Notes extends Record<Look, Map<string, Sighting>> {
  isComplete: boolean;
}

const notes = new Map<string, Notes>();
/** What derrick has written, and so knows to be finished however recent it is. */
const written = new Map<string, string>();
let purpose = PLAN;

function notesFor(name: string): Notes {
  return memo(notes, name, () => ({ kind: new Map(), content: new Map(), isComplete: true }));
}

export function endPlanning(): void {
  purpose = ALL_UNITS;
}

/** `look` must be synchronous, and must remember nothing that is later used for another purpose. */
export function lookingFor<T>(name: string, look: () => T): T {
  const outer = purpose;
  purpose = name;
  try {
    return look();
  } finally {
    purpose = outer;
  }
}

/** To be called before the file is read. If it was seen before, the first sighting stands. */
export function witness(file: string, look: Look, stats: fs.Stats | undefined): void {
  const seen = notesFor(purpose)[look];
  if (seen.has(file)) return;
  const state = stateOf(look, stats);
  const isUnsure = look === "content" && stats && isRecent(stats) && written.get(file) !== state;
  seen.set(file, [file, look, isUnsure ? "unsure" : state]);
}

/** For a file that is read without `base/files.ts`, perhaps by another program. */
export function witnessContent(file: string): void {
  witness(file, "content", statQuietly(file));
}

/** For a file that derrick has just written itself. */
export function witnessOwn(file: string, stats = statQuietly(file)): void {
  const state = stateOf("content", stats);
  written.set(file, state);
  notesFor(purpose).kind.delete(file);
  notesFor(purpose).content.set(file, [file, "content", state]);
}

/** The run depends on something that no stat can show, such as what a script prints. */
export function witnessUnseen(): void {
  notesFor(purpose).isComplete = false;
}

/** Takes over an earlier run's sightings, along with what that run concluded from them. */
export function adoptSightings(name: string, earlier: readonly Sighting[]): void {
  const own = notesFor(name);
  for (const sighting of earlier) own[sighting[1]].set(sighting[0], sighting);
}

/** Leaves out what a file's signature covers already: its kind. */
export function withoutImplied(all: readonly Sighting[]): Sighting[] {
  const signed = new Set(all.filter(([, look, state]) => look === "content" && state).map(([file]) => file));
  return all.filter(([file, look, state]) => look === "content" || state === "" || !signed.has(file));
}

/** By purpose. Undefined where stats are not enough. */
export function sightings(): Map<string, Sighting[] | undefined> {
  return new Map(
    [...notes].map(([name, { kind, content, isComplete }]) => [
      name,
      isComplete ? withoutImplied([...kind.values(), ...content.values()]) : undefined,
    ]),
  );
}

/** Shells set these anew for each command. A build that reads one is not replayed. */
export const SHELL_VARIABLES = ["_", "OLDPWD", "SHLVL"];
