// A workspace together with its lockfile, sources, store and toolchain, each opened on first use.

import path from "node:path";
import { once } from "../base/collections.ts";
import { UserError } from "../base/errors.ts";
import { StatCache } from "../base/stat-cache.ts";
import { type Directories, directoriesOf, stateDirectory } from "../local/layout.ts";
import { BuildRecorder, writeLastBuild } from "../report/last-build.ts";
import { OutdatedLock, PackageGraph } from "../resolve/graph.ts";
import type { Wanted } from "../resolve/plan.ts";
import { httpSettings, lazyHttp, type SourceContext } from "../sources/context.ts";
import { defaultIndexIn } from "../sources/origin.ts";
import { Sources } from "../sources/sources.ts";
import { Cache } from "../store/cache.ts";
import { takeLease } from "../store/leases.ts";
import { sizeLimit } from "../store/limits.ts";
import type { Remote } from "../store/remote.ts";
import { Store } from "../store/store.ts";
import { openTransport, type RemoteSettings, remoteSettings } from "../store/transport.ts";
import { Answers } from "../toolchain/answers.ts";
import { findPlatforms, type Platforms, requestedTargets } from "../toolchain/platform.ts";
import { findRust } from "../toolchain/rust.ts";
import { type Lockfile, readLockfile } from "../workspace/lockfile.ts";
import { isLocal, type Package } from "../workspace/package.ts";
import { readSettings } from "../workspace/settings.ts";
import { DEFAULT_REGISTRY_INDEX, sameUrl } from "../workspace/source.ts";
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

  /** Every package of the lockfile that is not local. */
  async loadEverything(): Promise<Package[]> {
    const nodes = this.graph.nodes.filter((node) => !isLocal(node));
    await this.load({ nodes, whole: true });
    return nodes.map((node) => this.graph.package(node));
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

  readonly store = once(() => {
    const { env, cwd } = this.invocation.config;
    const store = Store.open(env, cwd, path.join(stateDirectory(this.directories), "store"));
    takeLease(store);
    return store;
  });

  readonly recorder = new BuildRecorder();

  readonly cache = once(() => {
    const { config, terminal } = this.invocation;
    const settings = remoteSettings(config.env, config.cwd);
    const open = async (remote: RemoteSettings): Promise<Remote> => {
      const limits = { retries: 0, timeoutMs: remote.patienceMs, minBytes: 50 * remote.patienceMs };
      const http = lazyHttp(() => ({ ...httpSettings(config, VERSION), ...limits }), terminal.notify);
      return new (await import("../store/remote.ts")).Remote(
        remote,
        openTransport(remote, http),
        this.store(),
        terminal.notify,
      );
    };
    return new Cache(this.store(), terminal.notify, settings && once(() => open(settings)));
  });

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
      skipVendored: this.options.skipVendored ?? false,
      notify: terminal.notify,
      http: lazyHttp(() => httpSettings(config, VERSION), terminal.notify),
    };
  });

  constructor(
    readonly invocation: Invocation,
    private readonly options: { readonly skipVendored?: boolean } = {},
  ) {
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
    const isDefault = (url: string): boolean => sameUrl(url, index) || sameUrl(url, DEFAULT_REGISTRY_INDEX);
    return new Locked(
      new PackageGraph(this.workspace, lock, isDefault),
      new Sources(this.sourceContext(), lock, isDefault, this.stats),
    );
  }

  /** Notes what the build did and used, finishes uploads, and keeps the store within its limit. */
  async concludeCaching(): Promise<void> {
    const entries = [...this.cache().used.values()].map(({ key, id }) => ({ key, id }));
    writeLastBuild(stateDirectory(this.directories), { units: this.recorder.units, entries });
    this.stats().save();
    await this.cache().finish(sizeLimit(this.invocation.config.env));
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
