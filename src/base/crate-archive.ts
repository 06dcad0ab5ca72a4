// Unpacks a `.crate` file. An archive can write only inside its own folder.

import fs from "node:fs";
import path from "node:path";
import zlib from "node:zlib";
import { Parser } from "tar/parse";
import { errorCode, errorText, UserError } from "./errors.ts";
import { makeDirectory } from "./files.ts";
import { isContained, isWithin } from "./paths.ts";

/** Cargo's limits: 512 MiB, or twenty times the archive if that is more. */
export const MAX_UNPACKED_BYTES = 512 << 20;
const MAX_RATIO = 20;

/** Writes the content of the archive's folder `prefix` (`name-version`) into `dir`. */
export function unpackCrate(archive: Buffer, prefix: string, dir: string): void {
  const fail = (cause: string): never => {
    throw new UserError(`failed to unpack \`${prefix}.crate\``, {
      cause,
      help: "report this to the crate's publisher",
    });
  };
  const limit = Math.max(MAX_UNPACKED_BYTES, archive.length * MAX_RATIO);
  let tarball: Buffer;
  try {
    tarball = zlib.gunzipSync(archive, { maxOutputLength: limit, chunkSize: 1 << 18 });
  } catch (error) {
    throw fail(
      errorCode(error) === "ERR_BUFFER_TOO_LARGE"
        ? `it unpacks to more than the limit of ${limit >> 20} MiB`
        : errorText(error),
    );
  }

  const entries: { name: string; type: string; mode: number; link: string; pieces: Buffer[] }[] = [];
  let problem: string | undefined;
  const parser = new Parser({
    onReadEntry: (entry) => {
      const pieces: Buffer[] = [];
      entries.push({
        name: entry.path,
        type: entry.type,
        mode: entry.mode ?? 0,
        link: entry.linkpath ?? "",
        pieces,
      });
      entry.on("data", (piece: Buffer) => pieces.push(piece));
    },
    onwarn: (_code, message) => {
      problem ??= message;
    },
  });
  // The parser would inflate a second layer of gzip, past the limit above.
  if (tarball[0] === 0x1f) fail("it is compressed twice");
  parser.end(tarball);
  if (problem !== undefined) fail(problem);

  const links: [string, string][] = [];
  makeDirectory(dir);
  for (const { name, type, mode, link, pieces } of entries) {
    const [top, ...rest] = name
      .split("/")
      .filter((part, index) => part !== "." && (part !== "" || index === 0));
    const inner = rest.join("/");
    if (top !== prefix || (inner !== "" && !isContained(inner)))
      fail(`the entry \`${name}\` is not under \`${prefix}/\``);
    if (type === "Directory" || inner === "" || inner === ".cargo-ok") continue;
    const file = path.join(dir, inner);
    makeDirectory(path.dirname(file));
    if (type === "SymbolicLink") links.push([link, file]);
    else if (!/^(Old|Contiguous)?File$/.test(type)) fail(`the entry \`${name}\` is a ${type}, not a file`);
    else fs.writeFileSync(file, Buffer.concat(pieces), { mode: mode & 0o100 ? 0o755 : 0o644 });
  }
  for (const [link, file] of links) {
    // Through an earlier link, the folder is not where its name says.
    const isPlain =
      fs.realpathSync(path.dirname(file)) ===
      path.join(fs.realpathSync(dir), path.relative(dir, path.dirname(file)));
    if (!isPlain || fs.existsSync(file) || !isWithin(dir, path.resolve(path.dirname(file), link)))
      fail(`the link \`${path.relative(dir, file)}\` leaves the package`);
    fs.symlinkSync(link, file);
  }
}
