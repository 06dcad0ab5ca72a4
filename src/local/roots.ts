// Folders whose real paths must stay out of the store, and the tokens that stand for them there.

import path from "node:path";
import { escapeRegExp } from "../base/text.ts";

/** NUL can be in no path, argument or variable, so a token cannot be mistaken for text. */
const TOKEN = /\0([^\0]*)\0/g;

export class Roots {
  /** `stages` has the folder of each shared script in the build, and grows as they finish. */
  constructor(
    private readonly named: Readonly<Record<string, string>>,
    private readonly stages: ReadonlyMap<string, string>,
  ) {}

  with(named: Readonly<Record<string, string>>): Roots {
    return new Roots({ ...this.named, ...named }, this.stages);
  }

  path(name: string): string | undefined {
    return Object.hasOwn(this.named, name) ? this.named[name] : this.stages.get(name);
  }

  /** Longest first, so that the innermost folder wins. */
  all(): [name: string, dir: string][] {
    return [...Object.entries(this.named), ...this.stages]
      .filter(([, dir]) => dir !== "/")
      .sort(([, a], [, b]) => b.length - a.length);
  }

  encode(text: string): string {
    const present = this.all().filter(([, dir]) => text.includes(dir));
    const clean = text.replaceAll("\0", "");
    if (present.length === 0) return clean;
    // A root counts only as a whole: `/work/app` is not in `/work/app2` or in `/other/work/app`.
    const pattern = new RegExp(
      `(?<![\\w.](?<!-[A-Za-z]))(?:${present.map(([, dir]) => escapeRegExp(dir)).join("|")})(?![\\w-]|\\.\\w)`,
      "g",
    );
    return clean.replace(pattern, (dir) => `\0${present.find(([, other]) => other === dir)?.[0]}\0`);
  }

  /** A token of a folder that this build does not have becomes a path that does not exist. */
  decode(text: string): string {
    return text.replace(TOKEN, (_, name: string) => this.path(name) ?? path.join("/nonexistent", name));
  }
}

/** Looks for the roots' paths in files, a piece at a time. */
export class PathFinder {
  readonly found = new Set<string>();
  private readonly needles: readonly (readonly [name: string, bytes: Buffer])[];

  constructor(roots: Roots) {
    this.needles = roots
      .all()
      .map(([name, dir]) => [name, Buffer.from(dir)] as const)
      .reverse();
  }

  /** An inspector for one file. */
  file(): (piece: Buffer) => void {
    const overlap = this.needles.at(-1)?.[1].length ?? 0;
    let tail = Buffer.alloc(0);
    return (piece) => {
      const seam = Buffer.concat([tail, piece.subarray(0, overlap)]);
      const absent: Buffer[] = [];
      for (const [name, needle] of this.needles) {
        if (this.found.has(name)) continue;
        // A folder inside one that is absent is absent too, which spares most of the searches.
        if (absent.some((outer) => needle.subarray(0, outer.length).equals(outer))) continue;
        if (piece.includes(needle) || seam.includes(needle)) this.found.add(name);
        else absent.push(needle);
      }
      tail = Buffer.from(piece.subarray(-overlap));
    };
  }
}
