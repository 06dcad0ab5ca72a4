// What each unit must emit so that the programs above it can use link-time optimisation, or do without.

import { memo } from "../base/collections.ts";
import { runsOnHost } from "../workspace/package.ts";
import { crateTypesOf, type Unit, type UnitGraph } from "./unit.ts";

/** What dependents want of a library. `off` also turns off LTO within the crate. */
type Need = "object" | "bitcode" | "off";

const OPTIMISABLE = ["bin", "staticlib", "cdylib"];

function needOf(lto: string): Need {
  return lto === "false" ? "object" : lto === "off" ? "off" : "bitcode";
}

/** The `-C` options of each unit. */
export function ltoOptions(graph: UnitGraph): Map<Unit, string[]> {
  const needs = new Map<Unit, Set<Need>>(
    graph.roots.map((unit) => [unit, new Set([needOf(unit.profile.lto)])]),
  );
  const options = new Map<Unit, string[]>();
  for (const unit of graph.units.toReversed()) {
    const types = crateTypesOf(unit);
    const { lto } = unit.profile;
    const isFinal = types.every((type) => OPTIMISABLE.includes(type));
    let own = new Set<Need>(runsOnHost(unit.target) ? ["object"] : isFinal ? [needOf(lto)] : needs.get(unit));
    // A library that is linked as well as depended on needs machine code; a plain dylib has no use for bitcode.
    if (!isFinal && own.has("bitcode") && types.some((type) => type !== "lib" && type !== "rlib")) {
      own = new Set<Need>(
        types.every((type) => type === "dylib") && own.size === 1 ? ["object"] : [...own, "object"],
      );
    }
    if (own.has("off")) options.set(unit, ["lto=off", "embed-bitcode=no"]);
    else if (!own.has("bitcode")) options.set(unit, ["embed-bitcode=no"]);
    else if (isFinal) options.set(unit, [lto === "true" ? "lto" : `lto=${lto}`]);
    else options.set(unit, own.has("object") ? [] : ["linker-plugin-lto"]);
    for (const edge of unit.dependencies)
      for (const need of own) memo(needs, edge.unit, () => new Set()).add(need);
  }
  return options;
}
