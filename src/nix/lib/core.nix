# What every way in shares: the toolchain, the sources and the units of a plan.
{ plan
, src
, pkgs ? null
, rust ? null
, toolchain ? import ./pkgs.nix { inherit pkgs rust; }
, crateOverrides ? { }
, contentAddressed ? false
, registries ? { }
, trees ? { }
, ...
}@args:
with builtins;
with import ./util.nix;
let
  planned = plan.systems.${toolchain.system} or (throw
    "derrick: the plan has nothing for ${toolchain.system}; add `--system ${toolchain.system}` to `${plan.command}`");

  addressing = optionalAttrs contentAddressed { __contentAddressed = true; outputHashMode = "recursive"; outputHashAlgo = "sha256"; };

  # The prefix marks what is needed only for building: packages are scrubbed of such paths.
  mkDerivation = platform: name: attrs: toolchain.mkDerivation platform ({ name = storeName "derrick-${name}"; } // addressing // attrs);

  jobAttrs = runner: task: job: {
    job = toJSON job;
    passAsFile = [ "job" ];
    buildCommand = "${toolchain.node} ${runner} ${task}";
  };

  sources = import ./sources.nix {
    inherit plan src trees registries;
    run = name: task: job: mkDerivation null name (jobAttrs ./runner.cjs task job);
  };

  # When cross-compiling, a crate that runs on the build machine needs that machine's libraries.
  defaultsFor = platform: args.defaultCrateOverrides or (if platform == null then pkgs.pkgsBuildBuild or pkgs else pkgs).defaultCrateOverrides or { };

  overrides = import ./overrides.nix { inherit defaultsFor; given = crateOverrides; units = attrValues planned.units; };

  unitsWith = changes: import ./units.nix ({ inherit plan toolchain sources overrides mkDerivation; inherit (planned) units; } // changes);
in
if plan.format != 1 then throw "derrick: this plan has format ${toString plan.format}, and the library reads format 1"
else if pkgs == null && !(args ? toolchain) then throw "derrick: pass `pkgs`, or a `toolchain`"
else seq overrides.reported rec {
  inherit plan planned toolchain sources mkDerivation unitsWith;
  units = unitsWith { };
  task = jobAttrs ./tasks.cjs;
  platformOf = names: if names == [ ] then null else planned.units.${head (filter (name: planned.units.${name}.platform != null) names ++ names)}.platform;

  # The programs and C libraries of some units. `member` is null unless they are one member's.
  package = name: member: roots:
    let
      overrides = filter (override: override != null) (map (root: units.overrideOf.${root}) roots);
      filesOf = root: map (pair: { unit = units.derivations.${root}; name = head pair; to = elemAt pair 1; }) planned.units.${root}.install;
      job = task "install" { files = concatMap filesOf roots; toolchain = filter (hasPrefix storeDir) [ "${toolchain.rust}" toolchain.node ]; };
      drv = mkDerivation null name (foldl' (attrs: override: attrs // override.installing) { } overrides // job // {
        name = storeName (if member == null then name else "${name}-${member.version}");
        buildCommand = "runHook preInstall\n${job.buildCommand}\nrunHook postInstall";
      });
      meta = optionalAttrs (member.description or null != null) { inherit (member) description; }
        // optionalAttrs (member.program or null != null) { mainProgram = member.program; };
    in
    units.after roots (drv // { meta = foldl' (all: override: all // override.meta) (drv.meta or { } // meta) overrides; });

  # rustdoc's crates share one folder, so they share one derivation.
  docs = units: roots:
    let names = filter (name: planned.units.${name}.mode == "doc") (units.closure roots);
    in units.after roots (mkDerivation (platformOf roots) "${plan.name}-doc" (units.inputsOf names // task "docs" { units = map units.jobOf names; }));
}
