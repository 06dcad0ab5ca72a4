// The projects that are measured.

import { corpusProject } from "../support/corpus.ts";
import { app, library, project } from "../support/project.ts";

/** Each member depends on up to three later ones, so the graph is both wide and deep. */
function generated(count) {
  const below = (n) =>
    [2 * n + 1, 2 * n + 2, n + 17].filter(
      (other, index, all) => other < count && all.indexOf(other) === index,
    );
  const members = Array.from({ length: count }, (_, n) =>
    library(
      `m${n}`,
      `pub fn f() -> u64 { 1${below(n)
        .map((other) => ` ^ m${other}::f()`)
        .join("")} }`,
      `[dependencies]\n${below(n)
        .map((other) => `m${other}.path = "../m${other}"`)
        .join("\n")}`,
    ),
  );
  return project(
    Object.assign(
      app("std::hint::black_box(m0::f as fn() -> u64);", '[dependencies]\nm0.path = "m0"\n[workspace]'),
      ...members,
    ),
  );
}

/** `top` is a file of the crate that everything else is below, and `bottom` one of the lowest local crate. */
export const SUBJECTS = {
  ripgrep: {
    make: () => corpusProject("ripgrep"),
    top: "crates/core/main.rs",
    bottom: "crates/core/main.rs",
  },
  service: { make: () => corpusProject("service"), top: "src/main.rs", bottom: "src/main.rs" },
  bat: { make: () => corpusProject("bat"), top: "src/bin/bat/main.rs", bottom: "src/lib.rs" },
  members100: { make: () => generated(100), top: "src/main.rs", bottom: "m99/src/lib.rs" },
  members1000: { make: () => generated(1000), top: "src/main.rs", bottom: "m999/src/lib.rs" },
};
