// What the Nix library hands to the runner, and what a unit's derivation leaves behind.

import type { Action } from "../../action/action.ts";
import type { Product } from "../../action/product.ts";

export const RESULT_FILE = "unit.json";
/** Marks rustc's JSON in the log of a failed derivation, for `derrick --nix` to read. */
export const DIAGNOSTIC_PREFIX = "derrick-json: ";

export interface Tools {
  readonly rustc: string;
  readonly rustdoc: string;
  readonly clippy: string;
  readonly linker: string | null;
  readonly runner: readonly string[] | null;
}

export interface UnitJob {
  readonly action: Action;
  /** The whole source, and where the action's `source` place is in it. */
  readonly source: string;
  readonly root: string;
  /** The output of each dependency; null for one that only has to come first. */
  readonly dependencies: readonly (string | null)[];
  readonly tools: Tools;
  readonly env: readonly { readonly name: string; readonly value: string; readonly isPath: boolean }[];
  /** From an override. */
  readonly extraArgs: readonly string[];
}

/** `unit.json` has one of these for each action of the derivation, by its hash. */
export interface UnitResult {
  readonly product: Product;
  readonly stderr: string;
}
