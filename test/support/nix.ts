// A sample project for Nix, and Nix's own commands on it.

import { app, buildScript, library } from "./project.ts";
import { Registry } from "./registry.ts";
import { fresh, NIX, NIX_SANDBOXED } from "./toolchains.ts";

export const C_SCRIPT = buildScript(`
  let tool = |name: &str, usual: &str| env::var(format!("{name}_{}", var("TARGET").replace('-', "_"))).unwrap_or(usual.into());
  assert!(Command::new(tool("CC", "cc")).args(["-g", "-fPIC", "-c", "n.c", "-o"]).arg(out.join("n.o")).status().unwrap().success());
  assert!(Command::new(tool("AR", "ar")).args(["rcs", "libn.a", "n.o"]).current_dir(&out).status().unwrap().success());
  println!("cargo:rustc-link-search={}\\ncargo:rustc-link-lib=static=n\\ncargo:rerun-if-changed=n.c", out.display());`);

/** A crate with C in it, a macro, and two members. It prints `42`. */
export async function sampleProject(env = NIX) {
  const registry = await Registry.start();
  registry.publish("sys", "1.0.0", {
    links: "n",
    files: {
      "n.c": "int n(void) { return 40; }",
      "build.rs": C_SCRIPT,
      "src/lib.rs": `${fresh()}extern "C" { pub fn n() -> i32; }`,
    },
  });
  registry.publish("mac", "1.0.0", {
    extra: "[lib]\nproc-macro = true",
    files: {
      "src/lib.rs": `${fresh()}#[proc_macro] pub fn two(_: proc_macro::TokenStream) -> proc_macro::TokenStream { "2".parse().unwrap() }`,
    },
  });
  const p = registry.project(
    {
      ...app("", '[dependencies]\ninner.path = "inner"\nmac = "1"\n[workspace]'),
      "src/main.rs": 'fn main() {\n    println!("{}", inner::forty() + mac::two!());\n}\n',
      "tests/it.rs":
        '#[test]\nfn it() {\n    let program = env!("CARGO_BIN_EXE_app");\n    assert!(std::fs::metadata(program).unwrap().is_file());\n}\n',
      ...library(
        "inner",
        "/// ```\n/// assert_eq!(inner::forty(), 40);\n/// ```\npub fn forty() -> i32 {\n    unsafe { sys::n() }\n}\n",
        '[dependencies]\nsys = "1"',
      ),
      "README.md": "",
    },
    env,
  );
  return { p, registry };
}

export function nix(p, args, options = {}) {
  return p.exec(args, { ...options, env: { ...NIX_SANDBOXED, ...options.env } });
}

/** Builds an expression in which `project` is the generated one, and gives the output's path. */
export async function nixBuild(p, attribute, args = "", options = {}) {
  const { stdout, stderr } = await nix(
    p,
    [
      "nix-build",
      "--no-out-link",
      "-E",
      `let project = import ./nix { ${args} }; in ${attribute}`,
      ...(options.flags ?? []),
    ],
    options,
  );
  return {
    out: stdout.trim(),
    stderr,
    built: [...stderr.matchAll(/^building '\/nix\/store\/\w+-(.*?)\.drv'/gm)].map((match) => match[1]),
  };
}

/** Each unit's derivation, by package, target and mode. */
export async function derivations(p, flags = "") {
  const units = JSON.parse((await p.derrick(`nix instantiate ${flags}`)).stdout);
  return Object.fromEntries(units.map((unit) => [`${unit.package} ${unit.target} ${unit.mode}`, unit.drv]));
}
