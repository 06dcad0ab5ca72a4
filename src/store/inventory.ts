// Lists what a store holds.

import path from "node:path";
import { listDirectory, statOf } from "../base/files.ts";
import type { Entry } from "./entry.ts";
import type { Store } from "./store.ts";

export interface Held {
  readonly file: string;
  readonly name: string;
  readonly bytes: number;
  readonly usedAt: number;
}

/** What lies `depth` folders below `dir`. */
export function heldIn(dir: string, depth = 0): Held[] {
  return listDirectory(dir).flatMap(({ name }) => {
    const file = path.join(dir, name);
    if (depth > 0) return heldIn(file, depth - 1);
    const stats = statOf(file);
    return stats ? [{ file, name, bytes: stats.size, usedAt: stats.mtimeMs }] : [];
  });
}

export function allBlobs(store: Store): Held[] {
  return heldIn(store.area("blobs"), 1);
}

/** `entry` is undefined for a damaged one. */
export function allEntries(store: Store): (Held & { readonly entry: Entry | undefined })[] {
  return heldIn(store.area("entries"), 2).map((held) => ({
    ...held,
    entry: store.read(path.basename(path.dirname(held.file)), held.name)?.entry,
  }));
}

export function allSourceTrees(store: Store): Held[] {
  return heldIn(path.join(store.area("sources"), "src"));
}
