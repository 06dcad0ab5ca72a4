// What all the units of one local build share.

import type { Machine } from "../action/bind.ts";
import type { Product } from "../action/product.ts";
import type { StatCache } from "../base/stat-cache.ts";
import type { Emit } from "../report/events.ts";
import type { Sources } from "../sources/sources.ts";
import type { Cache } from "../store/cache.ts";
import type { NativeTools } from "../toolchain/native.ts";
import type { Rust } from "../toolchain/rust.ts";
import type { ConfiguredVariable } from "../workspace/config-env.ts";
import type { Package } from "../workspace/package.ts";
import type { Settings } from "../workspace/settings.ts";
import type { Layout } from "./layout.ts";
import type { Scheduler } from "./scheduler.ts";

export interface LocalBuild {
  readonly layout: Layout;
  readonly cache: Cache;
  readonly sources: Sources;
  readonly stats: StatCache;
  readonly rust: Rust;
  readonly native: NativeTools;
  readonly machine: Machine;
  readonly settings: Settings;
  readonly configured: readonly ConfiguredVariable[];
  readonly keepGoing: boolean;
  /** From `build.dep-info-basedir`. */
  readonly depInfoBase: string | undefined;
  readonly diagnosticWidth: number | undefined;
  readonly emit: Emit;
}

export interface Session extends LocalBuild {
  readonly scheduler: Scheduler;
  /** The folder that each shared script's output is in, by the script's hash. */
  readonly stages: Map<string, string>;
  readonly packageFiles: Map<Package, readonly string[]>;
}

/** A unit whose metadata is ready, which is all that a library above it needs. */
export interface Ready {
  readonly product: Product;
  /** Covers what dependents compile against, all the way down. */
  readonly api: string;
}

export interface Built extends Ready {
  /** Covers what dependents link, all the way down. */
  readonly code: string;
  /** The traits of the unit and of the crates that it can call. */
  readonly traits: readonly string[];
  /** The traits of the macros that can expand in its dependents; undefined if there are none. */
  readonly macroTraits: readonly string[] | undefined;
}

/** The unit's tool has failed, and said why. */
export class ToolFailed extends Error {}
