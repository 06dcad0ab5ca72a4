# Overrides in the form of nixpkgs' `crateOverrides`: a function from a crate's attributes to what it needs besides.
{ defaultsFor, given, units }:
with builtins;
with import ./util.nix;
let
  keysOf = unit: [ unit.package "${unit.package}@${unit.version}" ] ++ optional (unit.id != null) unit.id;

  patchKeys = [ "patches" "patchFlags" "prePatch" "postPatch" ];
  hookKeys = [ "preConfigure" "postConfigure" "preBuild" "postBuild" ];
  listKeys = [ "buildInputs" "nativeBuildInputs" "propagatedBuildInputs" "extraRustcOpts" "extraRustcOptsForBuildRs" "extraLinkFlags" "patches" ];
  # The plan has decided these already.
  plannedKeys = [ "features" "dependencies" "buildDependencies" "crateBin" "libName" "libPath" "edition" "build" "procMacro" "type" "release" "crateRenames" "preUnpack" "postUnpack" ];

  known = mapToAttrs (_: true) (concatMap keysOf units);
  unmatched = filter (key: !(known ? ${key} || defaultsFor null ? ${key})) (attrNames given);
in
{
  # To be forced once, so that each warning shows once.
  reported = foldl' (result: key: warn "the override for `${key}` matches no crate in the plan" result) true unmatched;

  # Null for a unit that has none.
  of = unit: source:
    let
      base = { crateName = unit.package; pname = unit.package; inherit (unit) version features; src = source; } // mapToAttrs (_: [ ]) listKeys;
      apply = isUsers: attrs: override:
        let
          change = if isFunction override then override (base // attrs) else override;
          refused = filter (key: change ? ${key} && change.${key} != base.${key} or null) plannedKeys;
        in
        if isUsers && refused != [ ]
        then throw "derrick: the override for `${unit.package}` sets `${head refused}`, which derrick takes from Cargo.toml"
        else attrs // change;
      matching = table: map (key: table.${key}) (filter (key: table ? ${key}) (keysOf unit));
      attrs = foldl' (apply true) (foldl' (apply false) { } (matching (defaultsFor unit.platform))) (matching given);
      only = keys: filterAttrs (key: value: elem key keys && value != [ ]) attrs;
      special = listKeys ++ patchKeys ++ plannedKeys ++ [ "crateName" "pname" "name" "version" "src" "env" "meta" "passthru" "preInstall" "postInstall" ];
    in
    if attrs == { } then null else {
      src = attrs.src or source;
      patching = only patchKeys;
      hasHooks = only hookKeys != { };
      buildInputs = attrs.buildInputs or [ ] ++ attrs.propagatedBuildInputs or [ ];
      nativeBuildInputs = attrs.nativeBuildInputs or [ ];
      # As in buildRustCrate, these lists are joined and split again by a shell, so an item may hold two words.
      flags = filter (word: isString word && word != "") (split " +" (toString (
        if unit.kind == "script" then attrs.extraRustcOptsForBuildRs or [ ]
        else attrs.extraRustcOpts or [ ] ++ attrs.extraLinkFlags or [ ])));
      # Hooks, and variables for the compiler and the build script.
      variables = removeAttrs attrs special // attrs.env or { };
      installing = only [ "preInstall" "postInstall" "nativeBuildInputs" ];
      meta = attrs.meta or { };
    };
}
