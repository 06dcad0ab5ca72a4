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
import { isRecent, signatureOf, statQuietly } from "../base/witness.ts";
import { type Entry, FORMAT, parseEntry } from "./entry.ts";
import { storeChoices } from "./location.ts";
import { Seals } from "./seals.ts";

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

/** Handing a smaller file to another thread costs more than copying it. */
const LARGE_BYTES = 256 << 10;

async function copyAside(from: string, to: string, size: number): Promise<void> {
  if (size < LARGE_BYTES) fs.copyFileSync(from, to, fs.constants.COPYFILE_FICLONE);
  else await fs.promises.copyFile(from, to, fs.constants.COPYFILE_FICLONE);
}

export class Store {
  /** A later format lives beside this one, in a folder of its own. */
  readonly dir: string;
  /** How much this process has added. */
  addedBytes = 0;
  readonly seals: Seals;
  /** The files that this process has added. */
  private readonly added = new Set<string>();

  private constructor(readonly root: string) {
    this.dir = path.join(root, `v${FORMAT}`);
    this.seals = new Seals(this.area("seals"));
  }

  /** The user's store; or `fallback`, if none was asked for and the usual place cannot be written. */
  static open(env: Env, cwd: string, fallback: string | undefined): Store {
    const choices = [...storeChoices(env, cwd), ...(fallback && !env.DERRICK_CACHE_DIR ? [fallback] : [])];
    let problem: unknown = "there is no home folder";
    for (const choice of choices) {
      try {
        const dir = path.join(choice, `v${FORMAT}`);
        const isNew = !fs.existsSync(dir);
        fs.accessSync(makeDirectory(path.join(dir, "tmp")), fs.constants.W_OK);
        const store = new Store(fs.realpathSync.native(choice));
        if (isNew) fs.appendFileSync(store.usageFile, `${Date.now()} 0\n`);
        return store;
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
      | "seals"
      | "nix"
      | "tmp",
  ): string {
    return `${this.dir}/${name}`;
  }

  /** The time and result of the last count, then a line for each build since with what it added. */
  get usageFile(): string {
    return `${this.dir}/usage`;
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
    return `${this.area("blobs")}/${digest.slice(0, 2)}/${digest}`;
  }

  keyFolder(key: string): string {
    return `${this.area("entries")}/${key.slice(0, 2)}/${key}`;
  }

  entryFile({ key, id }: EntryName): string {
    return `${this.keyFolder(key)}/${id}`;
  }

  addBlob(digest: string, write: (aside: string) => void): void {
    this.place(this.blobFile(digest), write);
    this.addedBytes += statOf(this.blobFile(digest))?.size ?? 0;
  }

  /** Moves in a file from `tmp` that is known to have this digest. */
  private addChecked(digest: string, file: string): void {
    const blob = this.blobFile(digest);
    makeDirectory(path.dirname(blob));
    fs.renameSync(file, blob);
    const stats = fs.statSync(blob);
    this.seals.add(this.seals.nameFor(blob, stats));
    this.added.add(digest);
    this.addedBytes += stats.size;
  }

  /**
   * Gives what `digestOf` makes of a file, and stores the file meanwhile: a large one on another thread. If that
   * fails, or the file changes, it is left for `put` to add.
   */
  async addWhileReading(file: string, digestOf: () => string): Promise<string> {
    const before = fs.statSync(file);
    const aside = `${this.area("tmp")}/${randomName()}`;
    const copying = copyAside(file, aside, before.size).then(
      () => true,
      () => false,
    );
    try {
      const digest = digestOf();
      const isSame = (await copying) && signatureOf(fs.statSync(file)) === signatureOf(before);
      try {
        if (isSame) setExecutable(aside, false);
        if (isSame) this.addChecked(digest, aside);
      } catch {
        // `put` meets the same fault, and reports it.
      }
      return digest;
    } finally {
      await copying;
      remove(aside);
    }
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
      this.addChecked(digest, written);
      return true;
    } finally {
      await file.close();
      remove(written);
    }
  }

  /** Stores an entry whose outputs are in `dir`. They are copied, never linked: `strip` must not reach the store. */
  put(key: string, entry: Entry, dir: string): StoredEntry {
    for (const item of entry.outputs) {
      if (item.type !== "file" || this.added.has(item.digest)) continue;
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
    const check = this.beginCopy(item, to);
    ifPresent(() => copyFile(this.blobFile(item.digest), to, item.executable));
    check();
  }

  /** The same, with a large file copied on another thread. */
  async copyOutAside(item: FileItem, to: string): Promise<void> {
    const check = this.beginCopy(item, to);
    try {
      await copyAside(this.blobFile(item.digest), to, item.size);
      setExecutable(to, item.executable);
    } catch (error) {
      if (!isAbsent(error)) throw error;
    }
    check();
  }

  /** Gives the check to make once the copy is there. */
  private beginCopy({ digest }: FileItem, copy: string): () => void {
    const blob = this.blobFile(digest);
    const before = statQuietly(blob);
    const isQuiet = before !== undefined && !isRecent(before);
    remove(copy);
    return () => {
      const after = statQuietly(blob);
      const isSame = before && after && signatureOf(before) === signatureOf(after);
      const seal = isSame ? this.seals.nameFor(blob, after) : undefined;
      if (this.seals.has(seal)) return;
      if (ifPresent(() => digestFile(copy)) === digest) return this.seals.add(isQuiet ? seal : undefined);
      remove(copy);
      remove(blob);
      this.added.delete(digest);
      throw new DamagedBlob(digest);
    };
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
