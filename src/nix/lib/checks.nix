# Checks. Each takes its root units, then options; `after` lists derivations that must succeed first.
core:
with builtins;
with import ./util.nix;
let
  inherit (core) plan planned toolchain sources;

  # `options` may hold any attribute of a derivation, such as inputs and variables.
  check = name: platform: own: options:
    let joined = key: optionalAttrs (own ? ${key} && options ? ${key}) { ${key} = own.${key} ++ options.${key}; };
    in core.mkDerivation platform "${plan.name}-${name}" (own // removeAttrs options [ "args" "files" "env" ] // options.env or { } // joined "buildInputs" // joined "nativeBuildInputs");

  testing = name: task: mode: units: extra: roots: options:
    let
      names = filter (root: planned.units.${root}.mode == mode) roots;
      describe = unit: units.jobOf unit // { title = unit; output = if mode == "doctest" then null else units.derivations.${unit}; };
      job = { tests = map describe names; args = options.args or [ ]; files = options.files or { }; } // extra;
    in
    units.after names (check name (core.platformOf names) (units.inputsOf names // core.task task job) options);
in
rec {
  test = testing "test" "test" "test" core.units { };
  doctest = testing "doctest" "test" "doctest" core.units { };

  # Only members are instrumented, so their dependencies are the usual derivations.
  coverage = testing "coverage" "coverage" "test"
    (core.unitsWith { extraArgs = unit: if unit.member && unit.action.kind == "compile" && unit.action.role != "host" then [ "-C" "instrument-coverage" ] else [ ]; })
    { inherit (toolchain) llvm; };

  clippy = roots: options:
    let
      flags = concatStringsSep "" (map (arg: "${arg}__CLIPPY_HACKERY__") (options.args or [ "-D" "warnings" ]));
      units = core.unitsWith { adjust = action: if action.env ? CLIPPY_ARGS then action // { env = action.env // { CLIPPY_ARGS = flags; }; } else action; };
    in
    units.after roots (check "clippy" null { linted = map (name: units.derivations.${name}) roots; buildCommand = "mkdir $out"; } options);

  doc = roots: options:
    let docs = core.docs (core.unitsWith { extraArgs = unit: if unit.mode == "doc" then options.args or [ ] else [ ]; }) roots;
    in check "docs" null { inherit docs; buildCommand = ''mkdir -p "$out/share" && cp -R "$docs/doc" "$out/share/doc"''; } options;

  fmt = options:
    check "fmt" null (core.task "format" { rustfmt = toolchain.tool "rustfmt"; source = sources.whole; groups = plan.formatting; args = options.args or [ ]; }) options;

  vendor = core.mkDerivation null "${plan.name}-vendor" (core.task "vendor" {
    inherit (plan.vendor) config;
    packages = map (package: package // { from = "${sources.unpacked.${package.source}}/${package.dir}"; }) plan.vendor.packages;
  });

  # Runs `command` in a copy of the source, with every crate of the lockfile vendored for cargo and its plugins.
  custom = { name, command, ... }@options:
    check name null
      {
        inherit vendor;
        original = sources.whole;
        buildCommand = ''
          export CARGO_HOME="$NIX_BUILD_TOP/cargo-home" CARGO_NET_OFFLINE=true
          mkdir "$out" "$CARGO_HOME"
          cp "$vendor/config.toml" "$CARGO_HOME"
          cp -R "$original" source
          chmod -R u+w source
          cd source
          eval "$command"
        '';
      }
      (removeAttrs options [ "name" ]);
}
