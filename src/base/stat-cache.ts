// Digests of files, remembered for as long as the file provably has not changed.

import fs from "node:fs";
import { digestFile, ifPresent, readJson, writeAtomically } from "./files.ts";

/**
 * Any write moves a file's ctime, and no user can set it back, so this notices an edit that keeps size
 * and mtime.
 */
export function signatureOf(stats: fs.Stats): string {
  return `${stats.ino}:${stats.size}:${stats.mtimeMs}:${stats.ctimeMs}`;
}

/** How long after a change a second one could leave the same ctime: a clock tick, or two whole seconds. */
export function blurOf(stats: fs.Stats): number {
  return stats.ctimeMs % 1000 === 0 ? 2000 : 12;
}

const FORMAT = 1;

export class StatCache {
  private readonly known: Map<string, readonly [signature: string, digest: string]>;
  private changed = false;

  constructor(private readonly file: string) {
    const saved = readJson<{ format: number; files: [string, [string, string]][] }>(file);
    this.known = new Map(saved?.format === FORMAT ? saved.files : []);
  }

  /** Undefined if there is no such regular file. */
  digest(file: string): string | undefined {
    const stats = ifPresent(() => fs.statSync(file, { throwIfNoEntry: false }));
    if (!stats?.isFile()) {
      this.changed = this.known.delete(file) || this.changed;
      return undefined;
    }
    const known = this.known.get(file);
    if (known?.[0] === signatureOf(stats)) return known[1];
    const isQuiet = Date.now() - stats.ctimeMs > blurOf(stats);
    const digest = ifPresent(() => digestFile(file));
    if (isQuiet && digest !== undefined) this.remember(file, digest, stats);
    return digest;
  }

  /** For a file that derrick has just written itself. */
  remember(file: string, digest: string, stats = fs.statSync(file)): void {
    this.known.set(file, [signatureOf(stats), digest]);
    this.changed = true;
  }

  save(): void {
    if (this.changed) writeAtomically(this.file, JSON.stringify({ format: FORMAT, files: [...this.known] }));
    this.changed = false;
  }
}
