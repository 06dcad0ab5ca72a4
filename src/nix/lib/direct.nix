# The way in for `derrick --nix`: gives the derivation of each unit that the request lists.
{ request }:
with builtins;
with import ./util.nix;
let
  wanted = fromJSON (readFile request);
  core = import ./core.nix ({ inherit (wanted) plan trees contentAddressed; src = /. + wanted.src; }
    // optionalAttrs (wanted.host != null) { toolchain = import ./host.nix wanted.host; }
    // optionalAttrs (wanted.arguments != null) (import (/. + wanted.arguments)));
  checks = import ./checks.nix core;
  docs = core.docs core.units (filter (name: core.planned.units.${name}.mode == "doc") wanted.units);
  derivationOf = name: { doc = docs; doctest = checks.doctest [ name ] { }; }.${core.planned.units.${name}.mode} or core.units.derivations.${name};
in
core.units.after wanted.units {
  units = map (name: (derivationOf name).drvPath) wanted.units;
  package =
    let name = core.planned.units.${head wanted.packaged}.package;
    in if wanted.packaged == [ ] then "" else (core.package name (wanted.plan.members.${name} or null) wanted.packaged).drvPath;
  archives = mapAttrs (_: archive: archive.outPath) core.sources.archives;
}
