// The C toolchain and the system's libraries, as far as a cache key needs them.

import { spawnSync } from "node:child_process";
import path from "node:path";
import { memo, once, unique } from "../base/collections.ts";
import { findProgram, listDirectory } from "../base/files.ts";
import { digestOf } from "../base/hash.ts";
import { ask } from "../base/process.ts";
import { type Env, envify, words } from "../base/text.ts";
import { ALL_UNITS, lookingFor } from "../base/witness.ts";
import { type Answers, fileState } from "./answers.ts";
import { gnuPrefix, toolFromVariables } from "./cross.ts";
import type { Platform } from "./platform.ts";

/** Variables that cc, cmake, pkg-config, bindgen and the compilers themselves read. */
const STEERING =
  /^((HOST|TARGET)_)?(CC|CXX|CPP|AR|AS|LD|RANLIB|NM|(C|CXX|CPP|LD|AR|AS|RANLIB)FLAGS|CXXSTDLIB|CMAKE|PKG_CONFIG|BINDGEN|LIBCLANG|CLANG|LLVM_CONFIG|CRATE_CC|CROSS_COMPILE|SYSTEM_DEPS|VCPKG|NIX_(CFLAGS|LDFLAGS|CC|HARDENING))(_|$)|^(CPATH|C_INCLUDE_PATH|CPLUS_INCLUDE_PATH|SOURCE_DATE_EPOCH)$/;

const LINK_STEERING =
  /^(LIBRARY_PATH|LD_RUN_PATH|COMPILER_PATH|GCC_EXEC_PREFIX|SDKROOT|\w+_DEPLOYMENT_TARGET|NIX_(LDFLAGS|CFLAGS_LINK)\w*)$/;

function matching(env: Env, ...patterns: RegExp[]): [string, string | undefined][] {
  const names = Object.keys(env).filter(
    (name) => env[name] !== undefined && patterns.some((pattern) => pattern.test(name)),
  );
  return names.sort().map((name) => [name, env[name]]);
}

export function nativeBuildVariables(env: Env): [string, string | undefined][] {
  return matching(env, STEERING, LINK_STEERING);
}

type Target = Pick<Platform, "name" | "linker" | "rustflags">;

export class NativeTools {
  private readonly programs = new Map<string, Promise<string>>();
  private readonly searchDirs = new Map<string, string[]>();

  constructor(
    private readonly env: Env,
    private readonly answers: Answers,
    private readonly digest: (file: string) => string | undefined,
    private readonly host: string,
  ) {}

  /** A program's content and version: a wrapper script can stay the same while the compiler behind it moves. */
  private program(name: string): Promise<string> {
    return memo(this.programs, name, async () => {
      const file = findProgram(name, this.env);
      if (!file) return "absent";
      // The system's own folders hold no wrappers, so there the file stands for its version.
      const question = /^\/(usr\/)?bin\//.test(file) ? ["program", fileState(file)] : undefined;
      const version = await this.answers.get(question, async () => {
        const result = await ask({ argv: [file, "--version"], env: { ...this.env, LC_ALL: "C" } }).catch(
          () => undefined,
        );
        return result?.stdout.split("\n")[0] ?? "";
      });
      return digestOf([this.digest(file), version]);
    });
  }

  async linkerIdentity(platform: Target): Promise<string> {
    const flags = platform.rustflags.join(" ");
    const named = [...flags.matchAll(/(?:linker|--ld-path)=(\S+)/g)].map((match) => match[1] ?? "");
    const fused = [...flags.matchAll(/-fuse-ld=(\S+)/g)].map(([, name = ""]) =>
      name.includes("/") ? name : `ld.${name}`,
    );
    const driver = platform.linker ?? "cc";
    const programs = [driver, driver.replace(/[^-/]*$/, "ld"), "ld", ...named, ...fused];
    return digestOf([
      await Promise.all(programs.map((name) => this.program(name))),
      matching(this.env, LINK_STEERING),
    ]);
  }

  async compilerIdentity(platform: Target): Promise<string> {
    const isHost = platform.name === this.host;
    const chosen = ["CC", "CXX", "AR"].flatMap((tool) =>
      words(toolFromVariables(tool, platform.name, isHost, this.env) ?? ""),
    );
    const cross = isHost ? [] : ["gcc", "g++", "ar"].map((tool) => `${gnuPrefix(platform.name)}-${tool}`);
    const programs = ["cc", "c++", "ar", "as", ...cross, ...chosen.filter((word) => !word.startsWith("-"))];
    return digestOf(await Promise.all(programs.map((name) => this.program(name))));
  }

  private tell(program: string, ...args: string[]): string {
    return spawnSync(program, args, { env: { ...this.env, LC_ALL: "C" }, encoding: "utf8" }).stdout ?? "";
  }

  /** Where the linker looks for a library when it is given no folder. */
  libraryDirs(linker = "cc"): string[] {
    return memo(this.searchDirs, linker, () => {
      const listed =
        /^libraries: =?(.*)$/m.exec(this.tell(linker, "-print-search-dirs"))?.[1]?.split(":") ?? [];
      return unique([...listed, "/usr/local/lib"].map((dir) => path.resolve(dir)));
    });
  }

  private readonly moduleFiles = once((): string[] => {
    const standard =
      this.env.PKG_CONFIG_LIBDIR ??
      this.tell(this.env.PKG_CONFIG ?? "pkg-config", "--variable", "pc_path", "pkg-config").trim();
    const extra = matching(this.env, /PKG_CONFIG_(PATH|LIBDIR)/).map(([, value]) => value);
    const dirs = [...extra, standard].join(":").split(":").filter(Boolean);
    return lookingFor(ALL_UNITS, () =>
      dirs.flatMap((dir) => listDirectory(dir).map((entry) => path.join(dir, entry.name))),
    );
  });

  /** The `.pc` files for a module, named as in the pkg-config crate's variables. */
  pkgConfigFiles(module: string): string[] {
    return this.moduleFiles().filter((file) => envify(path.basename(file, ".pc")) === module);
  }
}
