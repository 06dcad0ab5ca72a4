// A workspace together with its lockfile, sources, store and toolchain, each opened on first use.

import path from "node:path";
import { once } from "../base/collections.ts";
import { UserError } from "../base/errors.ts";
import { StatCache } from "../base/stat-cache.ts";
import { type Directories, directoriesOf, stateDirectory } from "../local/layout.ts";
import { OutdatedLock, PackageGraph } from "../resolve/graph.ts";
import type { Wanted } from "../resolve/plan.ts";
import { httpSettings, lazyHttp, type SourceContext } from "../sources/context.ts";
import { defaultIndexIn } from "../sources/origin.ts";
import { Sources } from "../sources/sources.ts";
import { Store } from "../store/store.ts";
import { Answers } from "../toolchain/answers.ts";
import { findPlatforms, type Platforms, requestedTargets } from "../toolchain/platform.ts";
import { findRust } from "../toolchain/rust.ts";
import { type Lockfile, readLockfile } from "../workspace/lockfile.ts";
import { readSettings } from "../workspace/settings.ts";
import { sameUrl } from "../workspace/source.ts";
import { findManifest, loadWorkspace, type Workspace } from "../workspace/workspace.ts";
import type { Invocation } from "./invocation.ts";
import { VERSION } from "./version.ts";

/** The packages that one lockfile describes, and the means to get them. */
export class Locked {
  constructor(
    readonly graph: PackageGraph,
    readonly sources: Sources,
  ) {}

  async load({ nodes, whole }: Wanted): Promise<void> {
    const { graph, sources } = this;
    await Promise.all(
      nodes.map(async (node) =>
        graph.add(await sources[whole ? "package" : "summary"](node, graph.checksum(node))),
      ),
    );
  }

  /** Runs a pure planner, loading the packages that it asks for. */
  async drive<T>(planner: Generator<Wanted, T>): Promise<T> {
    for (let step = planner.next(); ; step = planner.next()) {
      if (step.done) return step.value;
      await this.load(step.value);
    }
  }
}

export class Project {
  readonly workspace: Workspace;
  readonly directories: Directories;
  readonly lockFile: string;

  readonly store = once(() =>
    Store.open(
      this.invocation.config.env,
      this.invocation.config.cwd,
      path.join(stateDirectory(this.directories), "store"),
    ),
  );
  readonly stats = once(() => new StatCache(path.join(stateDirectory(this.directories), "digests.json")));
  readonly answers = once(() => new Answers(this.store().area("answers")));
  readonly rust = once(() => findRust(this.invocation.config, this.answers()));
  readonly settings = once(() => readSettings(this.workspace.dir));

  readonly sourceContext = once((): SourceContext => {
    const { config, flags, terminal } = this.invocation;
    return {
      config,
      dir: this.store().area("sources"),
      scratch: () => this.store().scratch(),
      offline: Boolean(flags.offline || flags.frozen || config.boolean(["net", "offline"])),
      notify: terminal.notify,
      http: lazyHttp(() => httpSettings(config, VERSION), terminal.notify),
    };
  });

  constructor(readonly invocation: Invocation) {
    const { config, flags } = invocation;
    this.workspace = loadWorkspace(findManifest(config.cwd, flags.manifestPath), config);
    this.directories = directoriesOf(config, this.workspace.dir, flags.targetDir);
    this.lockFile = path.join(this.workspace.dir, "Cargo.lock");
  }

  get isLocked(): boolean {
    return Boolean(this.invocation.flags.locked || this.invocation.flags.frozen);
  }

  async platforms(targets = this.invocation.flags.target ?? []): Promise<Platforms> {
    const { config, terminal } = this.invocation;
    const rust = await this.rust();
    return findPlatforms(
      rust,
      config,
      this.answers(),
      requestedTargets(targets, config, rust.host),
      terminal.notify,
    );
  }

  locked(lock: Lockfile | undefined): Locked {
    const index = defaultIndexIn(lock, this.workspace, this.invocation.config);
    const isDefault = (url: string): boolean => index !== undefined && sameUrl(url, index);
    return new Locked(
      new PackageGraph(this.workspace, lock, isDefault),
      new Sources(this.sourceContext(), lock, isDefault, this.stats),
    );
  }

  /** Does `work` with a lockfile that fits the manifests. */
  async withLock<T>(work: (locked: Locked) => Promise<T>): Promise<T> {
    try {
      const locked = this.locked(readLockfile(this.lockFile));
      locked.graph.checkCurrent();
      return await work(locked);
    } catch (error) {
      if (!(error instanceof OutdatedLock)) throw error;
      throw new UserError("Cargo.lock does not match the manifests", {
        file: this.lockFile,
        cause: error.message,
        help: "update it with `cargo update --workspace`",
      });
    }
  }
}
