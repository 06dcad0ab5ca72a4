// What a crate's source shows about inputs that rustc's dep-info cannot: a reading of its text, erring on the safe side.

import { unique } from "../base/collections.ts";

/** Variables whose value is a folder that differs between checkouts. */
export const PATH_VARIABLES = ["OUT_DIR", "CARGO_MANIFEST_DIR"];

/** `env!(NAME)` names a file to include, here or wherever a macro of this crate expands. */
export const includes = (name: string): string => `includes:${name}`;
/** The name is there for some other purpose, which may be `env!` by way of a macro. */
export const expands = (name: string): string => `expands:${name}`;
/** The compiled code may hold the value of a path variable. */
export const holds = (name: string): string => `holds:${name}`;
/** The code finds its way out of OUT_DIR, into the target directory or the project. */
export const CLIMBS = "climbs";
const READS = "reads:";
const RUNS = "runs:";

const INCLUDE =
  /\binclude(?:_str|_bytes)?!\s*[({[]\s*(?:[\w:]*::)?concat!\s*[({[]\s*(?:[\w:]*::)?env!\s*[({[]\s*\\?"(\w+)\\?"/g;
const PATH_VARIABLE = /(?<!\bvar(?:_os)?\(\s*)"(OUT_DIR|CARGO_MANIFEST_DIR)\\?"/g;
const VARIABLE_READ = /(?:var(?:_os)?|env\w*)\(\s*"([A-Z][A-Z0-9_]+)"/g;
const VARIABLE_LIKE = /"([A-Z][A-Z0-9_]{2,})"/g;
const PROGRAM = /Command::new\(\s*"([\w.+-]+)"/g;
const CLIMBING = /\.ancestors\(\)|"Cargo\.lock"|(?:==|!=|ends_with\(|Some\(|OsStr::new\()\s*"target"/;

function withoutComments(source: string): string {
  return source.replace(/^[ \t]*\/\/.*$/gm, "");
}

/** Whether the code keeps `env!("OUT_DIR")` as a value. */
export function keepsOutDir(source: string): boolean {
  return (
    source.includes('"OUT_DIR"') &&
    /env!\s*[({[]\s*"OUT_DIR"/.test(withoutComments(source).replace(INCLUDE, ""))
  );
}

/** `isScript`: in a build script, any name in capitals may be a variable that a helper looks up. */
export function traitsOfSource(source: string, isScript: boolean): string[] {
  if (!isScript && !/env|var|_DIR|Command::new/.test(source)) return [];
  const uncommented = withoutComments(source);
  const code = uncommented.replace(INCLUDE, "");
  const names = (pattern: RegExp): string[] => [...code.matchAll(pattern)].map((match) => match[1] ?? "");
  return unique([
    ...[...uncommented.matchAll(INCLUDE)].map((match) => includes(match[1] ?? "")),
    ...names(PATH_VARIABLE).map(expands),
    ...names(isScript ? VARIABLE_LIKE : VARIABLE_READ).map((name) => READS + name),
    ...names(PROGRAM).map((name) => RUNS + name),
    ...((code.includes('"OUT_DIR"') && CLIMBING.test(code)) ||
    (isScript && code.includes('"CARGO_TARGET_DIR"'))
      ? [CLIMBS]
      : []),
  ]);
}

function valuesOf(traits: readonly string[], prefix: string): string[] {
  return traits.filter((trait) => trait.startsWith(prefix)).map((trait) => trait.slice(prefix.length));
}

/** These differ between machines or runs without changing what gets built, or are covered by the key already. */
const BACKGROUND =
  /^(PATH|HOME|PWD|USER|SHELL|TERM|TMPDIR|TMP|TEMP|LANG|LC_\w+|COLUMNS|NO_COLOR|CLICOLOR\w*|COLORTERM|MAKEFLAGS|MFLAGS|LD_LIBRARY_PATH|RUST_(LIB_)?BACKTRACE|RUST_LOG|RUSTUP_\w+|XDG_\w+|CARGO(_(HOME|MAKEFLAGS|TARGET_DIR|INCREMENTAL|TERM_\w+|PRIMARY_PACKAGE|MANIFEST_PATH|MANIFEST_DIR))?|OUT_DIR|NUM_JOBS|RUSTC|RUSTDOC|RUSTC_(WORKSPACE_)?WRAPPER)$/;

export function variablesRead(traits: readonly string[]): string[] {
  return valuesOf(traits, READS).filter((name) => !BACKGROUND.test(name));
}

export function readsPathVariable(traits: readonly string[]): boolean {
  return PATH_VARIABLES.some((name) => traits.includes(READS + name));
}

export function programsRun(traits: readonly string[]): string[] {
  return valuesOf(traits, RUNS).filter((name) => !/^(rustc|cargo|rustdoc|rustup)$/.test(name));
}
