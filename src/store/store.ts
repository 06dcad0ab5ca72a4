// The store on disk: files by digest, and entries by key. Everything is written aside and renamed into place.

import fs from "node:fs";
import path from "node:path";
import { errorText, UserError } from "../base/errors.ts";
import {
  copyFile,
  digestFile,
  ifPresent,
  isAbsent,
  listDirectory,
  makeDirectory,
  randomName,
  readText,
  remove,
  setExecutable,
  statOf,
} from "../base/files.ts";
import { sha256 } from "../base/hash.ts";
import type { Env } from "../base/text.ts";
import type { FileItem } from "../base/tree.ts";
import { type Entry, FORMAT, parseEntry } from "./entry.ts";
import { storeChoices } from "./location.ts";

/** Enough for the branches that one works on; lookups check each in turn. */
const MAX_VARIANTS = 64;

export interface EntryName {
  readonly key: string;
  /** The digest of its text, which is also its file's name. */
  readonly id: string;
}

export interface StoredEntry extends EntryName {
  readonly entry: Entry;
}

/** A file that an entry names is missing or is not what its digest says. */
export class DamagedBlob extends Error {}

export class Store {
  /** A later format lives beside this one, in a folder of its own. */
  readonly dir: string;
  /** How much this process has added. */
  addedBytes = 0;
  /** The files that this process has checked on their way in. Their copies need no second check. */
  private readonly received = new Set<string>();

  private constructor(readonly root: string) {
    this.dir = path.join(root, `v${FORMAT}`);
  }

  /** The user's store; or `fallback`, if none was asked for and the usual place cannot be written. */
  static open(env: Env, cwd: string, fallback: string | undefined): Store {
    const choices = [...storeChoices(env, cwd), ...(fallback && !env.DERRICK_CACHE_DIR ? [fallback] : [])];
    let problem: unknown = "there is no home folder";
    for (const choice of choices) {
      try {
        fs.accessSync(makeDirectory(path.join(choice, `v${FORMAT}`, "tmp")), fs.constants.W_OK);
        return new Store(fs.realpathSync.native(choice));
      } catch (error) {
        problem = error;
      }
    }
    throw new UserError(`cannot write to the store at \`${choices.at(-1) ?? "~/.cache/derrick"}\``, {
      cause: errorText(problem),
      help: "set DERRICK_CACHE_DIR to a folder that you can write to",
    });
  }

  area(
    name:
      | "blobs"
      | "entries"
      | "runs"
      | "sources"
      | "answers"
      | "history"
      | "leases"
      | "replays"
      | "nix"
      | "tmp",
  ): string {
    return path.join(this.dir, name);
  }

  /** A new empty folder, which the caller removes. */
  scratch(): string {
    return makeDirectory(path.join(this.area("tmp"), randomName()));
  }

  private place(file: string, write: (aside: string) => void): void {
    const aside = path.join(this.area("tmp"), randomName());
    try {
      write(aside);
      makeDirectory(path.dirname(file));
      fs.renameSync(aside, file);
    } catch (error) {
      remove(aside);
      throw error;
    }
  }

  blobFile(digest: string): string {
    return path.join(this.area("blobs"), digest.slice(0, 2), digest);
  }

  keyFolder(key: string): string {
    return path.join(this.area("entries"), key.slice(0, 2), key);
  }

  entryFile({ key, id }: EntryName): string {
    return path.join(this.keyFolder(key), id);
  }

  addBlob(digest: string, write: (aside: string) => void): void {
    this.place(this.blobFile(digest), write);
    this.addedBytes += statOf(this.blobFile(digest))?.size ?? 0;
  }

  /** False, with nothing added, if the data is not what its digest says. Another thread writes while this one checks. */
  async addReceived(digest: string, data: Buffer): Promise<boolean> {
    const written = path.join(this.area("tmp"), randomName());
    const file = await fs.promises.open(written, "wx");
    try {
      const writing = file.writeFile(data);
      const isSound = sha256(data) === digest;
      await writing;
      if (!isSound) return false;
      this.addBlob(digest, (aside) => fs.renameSync(written, aside));
      this.received.add(digest);
      return true;
    } finally {
      await file.close();
      remove(written);
    }
  }

  /** Stores an entry whose outputs are in `dir`. They are copied, never linked: `strip` must not reach the store. */
  put(key: string, entry: Entry, dir: string): StoredEntry {
    for (const item of entry.outputs) {
      if (item.type !== "file") continue;
      if (statOf(this.blobFile(item.digest))?.size === item.size) touch(this.blobFile(item.digest));
      else this.addBlob(item.digest, (aside) => copyFile(path.join(dir, item.name), aside, false));
    }
    return this.addEntry(key, entry);
  }

  /** For an entry whose files are in the store already. */
  addEntry(key: string, entry: Entry): StoredEntry {
    const text = JSON.stringify(entry);
    const stored = { key, id: sha256(text), entry };
    this.place(this.entryFile(stored), (aside) => fs.writeFileSync(aside, text));
    for (const id of this.variants(key).slice(MAX_VARIANTS)) remove(this.entryFile({ key, id }));
    return stored;
  }

  /** Most recently used first. */
  private variants(key: string): string[] {
    const ids = listDirectory(this.keyFolder(key)).map((entry) => entry.name);
    const used = new Map(
      ids.length > 1 ? ids.map((id) => [id, statOf(this.entryFile({ key, id }))?.mtimeMs ?? 0]) : [],
    );
    return ids.sort((a, b) => (used.get(b) ?? 0) - (used.get(a) ?? 0));
  }

  read(key: string, id: string): StoredEntry | undefined {
    const text = readText(this.entryFile({ key, id }));
    const entry = text !== undefined && sha256(text) === id ? parseEntry(text) : undefined;
    return entry && { key, id, entry };
  }

  *entries(key: string): Generator<StoredEntry> {
    for (const id of this.variants(key)) {
      const stored = this.read(key, id);
      if (stored) yield stored;
    }
  }

  /** Copies a file out and checks the copy. A damaged file is dropped, so that the next run can replace it. */
  copyOut(item: FileItem, to: string): void {
    remove(to);
    ifPresent(() => copyFile(this.blobFile(item.digest), to, item.executable));
    this.checkCopy(item, to);
  }

  /** The same, with the copying on another thread, so that other files are checked meanwhile. */
  async copyOutAside(item: FileItem, to: string): Promise<void> {
    remove(to);
    try {
      await fs.promises.copyFile(this.blobFile(item.digest), to, fs.constants.COPYFILE_FICLONE);
      setExecutable(to, item.executable);
      if (this.received.has(item.digest)) return;
    } catch (error) {
      if (!isAbsent(error)) throw error;
    }
    this.checkCopy(item, to);
  }

  private checkCopy(item: FileItem, copy: string): void {
    if (ifPresent(() => digestFile(copy)) === item.digest) return;
    remove(copy);
    remove(this.blobFile(item.digest));
    throw new DamagedBlob(item.digest);
  }

  /** False if the entry is not there. */
  markUsed(stored: EntryName): boolean {
    return touch(this.entryFile(stored));
  }
}

/** A file's time is when it was last wanted. Garbage collection goes by it. */
export function touch(file: string): boolean {
  try {
    fs.utimesSync(file, new Date(), new Date());
    return true;
  } catch (error) {
    // In a shared store it may be another user's.
    return !isAbsent(error);
  }
}
