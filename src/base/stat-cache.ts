// Digests of files, remembered for as long as the file provably has not changed.

import fs from "node:fs";
import { digestFile, ifPresent, readJson, writeNote } from "./files.ts";
import { isRecent, signatureOf, witness, witnessOwn } from "./witness.ts";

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
    witness(file, stats?.isDirectory() ? "kind" : "content", stats);
    if (!stats?.isFile()) {
      this.changed = this.known.delete(file) || this.changed;
      return undefined;
    }
    const known = this.known.get(file);
    if (known?.[0] === signatureOf(stats)) return known[1];
    const isQuiet = !isRecent(stats);
    const digest = ifPresent(() => digestFile(file));
    if (isQuiet && digest !== undefined) this.note(file, digest, stats);
    return digest;
  }

  /** For a file that derrick has just written itself. */
  remember(file: string, digest: string): void {
    const stats = fs.statSync(file);
    witnessOwn(file, stats);
    this.note(file, digest, stats);
  }

  private note(file: string, digest: string, stats: fs.Stats): void {
    this.known.set(file, [signatureOf(stats), digest]);
    this.changed = true;
  }

  save(): void {
    if (this.changed) writeNote(this.file, JSON.stringify({ format: FORMAT, files: [...this.known] }));
    this.changed = false;
  }
}
