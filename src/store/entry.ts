// What the store keeps of one run of a unit.

import { isDigest } from "../base/hash.ts";
import { isContained } from "../base/paths.ts";
import type { TreeItem } from "../base/tree.ts";

export const FORMAT = 1;

const INPUT_KINDS = [
  "path",
  "variable",
  "place",
  "package",
  "published",
  "libraries",
  "program",
  "pkg-config",
] as const;

/** Something that a run turned out to depend on. `value` is a digest, or null for "absent"; never the content. */
export interface Input {
  readonly kind: (typeof INPUT_KINDS)[number];
  readonly name: string;
  readonly value: string | null;
}

export interface Entry {
  readonly format: typeof FORMAT;
  /** For people: the package and target. */
  readonly title: string;
  readonly local: boolean;
  /** The second level of the key: the entry stands while all of these do. */
  readonly inputs: readonly Input[];
  readonly outputs: readonly TreeItem[];
  /** A script's instructions. */
  readonly stdout: string;
  /** rustc's diagnostics, or what a script logged. */
  readonly stderr: string;
  /** What the unit's source does that its dependents' keys must allow for. */
  readonly traits: readonly string[];
  /** For a shared script: the name of the folder that it ran in. */
  readonly stage?: string;
  /** For a script that turned out to need a real target directory. Such an entry has no outputs. */
  readonly unshareable?: true;
  readonly milliseconds: number;
}

function isItem(item: TreeItem): boolean {
  if (typeof item.name !== "string" || !isContained(item.name)) return false;
  if (item.type === "file") return isDigest(item.digest) && Number.isSafeInteger(item.size);
  return item.type === "folder" || (item.type === "link" && typeof item.target === "string");
}

/** Reads an entry from anywhere. One that passes can name no file outside the folder it is restored into. */
export function parseEntry(text: string): Entry | undefined {
  try {
    const entry = JSON.parse(text) as Entry;
    const links = new Set(entry.outputs.filter((item) => item.type === "link").map((item) => item.name));
    const isBelowLink = (name: string): boolean =>
      name.split("/").some((_, index, parts) => links.has(parts.slice(0, index).join("/")));
    const isSound =
      entry.format === FORMAT &&
      [entry.title, entry.stdout, entry.stderr, ...entry.traits].every(
        (field) => typeof field === "string",
      ) &&
      entry.inputs.every((input) => INPUT_KINDS.includes(input.kind) && typeof input.name === "string") &&
      entry.outputs.every((item) => isItem(item) && (links.size === 0 || !isBelowLink(item.name))) &&
      (entry.stage === undefined || (isContained(entry.stage) && !entry.stage.includes("/")));
    return isSound ? entry : undefined;
  } catch {
    return undefined;
  }
}

export function blobsOf(entry: Entry): string[] {
  return [...new Set(entry.outputs.flatMap((item) => (item.type === "file" ? item.digest : [])))];
}

export function emptyEntry(title: string, local: boolean): Entry {
  return {
    format: FORMAT,
    title,
    local,
    inputs: [],
    outputs: [],
    stdout: "",
    stderr: "",
    traits: [],
    milliseconds: 0,
  };
}
