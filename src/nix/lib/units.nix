# One derivation for each unit. It depends on its own action and source, its dependencies, the toolchain and
# the runner: never on the project, the plan or the lockfile as a whole.
{ plan, units, toolchain, sources, overrides, mkDerivation, extraArgs ? (_: [ ]), adjust ? (action: action) }:
with builtins;
with import ./util.nix;
let
  overrideOf = mapAttrs (_: unit: overrides.of unit sources.unpacked.${unit.source}) units;

  packageDir = unit: "./${plan.sources.${unit.source}.root or ""}/${unit.action.source.dir}";

  sourceOf = mapAttrs
    (name: unit:
      let override = overrideOf.${name};
      in
      if override == null then sources.unpacked.${unit.source}
      else if override.patching == { } then override.src
      else mkDerivation null "patched-${unit.package}-${unit.version}" (override.patching // {
        inherit (override) nativeBuildInputs;
        original = override.src;
        packageDir = packageDir unit;
        buildCommand = ''
          cp -R "$original" "$out"
          chmod -R u+w "$out"
          cd "$out/$packageDir"
          patchPhase
        '';
      }))
    units;

  # The libraries that overrides give to a crate must be there when a program above it is linked.
  libraries = mapAttrs
    (name: unit: uniqueBy toString (overrideOf.${name}.buildInputs or [ ]
      ++ concatMap (other: if units.${other}.action.role or "" == "library" then libraries.${other} else [ ]) unit.dependencies))
    units;

  jobOf = name:
    let unit = units.${name};
    in {
      action = adjust unit.action;
      source = sourceOf.${name};
      root = plan.sources.${unit.source}.root or "";
      dependencies = map (other: if units.${other}.mode == "doc" then null else derivations.${other}) unit.dependencies;
      tools = {
        rustc = toolchain.tool "rustc";
        rustdoc = toolchain.tool "rustdoc";
        clippy = if unit.action.wrapper or "" == "clippy" then toolchain.tool "clippy-driver" else "";
        linker = toolchain.linker unit.platform;
        runner = if elem unit.mode [ "test" "doctest" ] then toolchain.runner unit.platform else null;
      };
      env = filter (variable: unit.action.source.local || !variable.isPath) plan.env
        ++ optional unit.member { name = "CARGO_PRIMARY_PACKAGE"; value = "1"; isPath = false; };
      extraArgs = (if unit.action.kind == "compile" then overrideOf.${name}.flags or [ ] else [ ]) ++ extraArgs unit;
    };

  # What the overrides of these units add to a derivation that runs them.
  inputsOf = names:
    let
      each = filter (override: override != null) (map (name: overrideOf.${name}) names);
      inputs = {
        buildInputs = uniqueBy toString (concatMap (name: if units.${name}.links then libraries.${name} else overrideOf.${name}.buildInputs or [ ]) names);
        nativeBuildInputs = uniqueBy toString (concatMap (override: override.nativeBuildInputs) each);
      };
    in
    foldl' (attrs: override: attrs // override.variables) { } each // filterAttrs (_: list: list != [ ]) inputs;

  derivations = mapAttrs
    (name: unit:
      let command = "${toolchain.node} ${./runner.cjs} unit";
      in mkDerivation unit.platform "${unit.package}-${unit.version}-${unit.kind}" (inputsOf [ name ] // {
        job = toJSON (jobOf name);
        passAsFile = [ "job" ];
        buildCommand = command;
      } // optionalAttrs (overrideOf.${name}.hasHooks or false) {
        original = sourceOf.${name};
        packageDir = packageDir unit;
        buildCommand = ''
          export derrickSource="$NIX_BUILD_TOP/source"
          cp -R "$original" "$derrickSource"
          chmod -R u+w "$derrickSource"
          cd "$derrickSource/$packageDir"
          runHook preConfigure
          runHook postConfigure
          runHook preBuild
          ${command}
          runHook postBuild
        '';
      }))
    units;
in
rec {
  inherit jobOf inputsOf overrideOf derivations;

  # The named units and all below them, lowest first.
  closure = names:
    sort (a: b: units.${a}.depth < units.${b}.depth) (map (node: node.key) (genericClosure {
      startSet = map (key: { inherit key; }) names;
      operator = node: map (key: { inherit key; }) units.${node.key}.dependencies;
    }));

  # Evaluates from the bottom up before giving `value`. From the top down, a long chain would overflow Nix's stack.
  after = names: value:
    let force = done: name: seq libraries.${name} (if elem units.${name}.mode [ "doc" "doctest" ] then done else seq derivations.${name}.drvPath done);
    in seq (foldl' force true (closure names)) value;
}
