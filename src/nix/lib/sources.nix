# The source of each package in the plan.
{ plan, src, trees, registries, run }:
with builtins;
with import ./util.nix;
let
  fetch = import ./fetch.nix;
  templates = plan.registries // registries;

  # Another package, or a generated plan, is no part of the package around it.
  isSeparate = dir: name: any (marker: pathExists (below dir "${name}/${marker}")) [ "Cargo.toml" "derrick-plan.json" ];

  partOf = part:
    let dir = below src part.from;
    in {
      inherit (part) to;
      from =
        if part ? without
        then fetch.folder dir (name: type: !elem name part.without && !(type == "directory" && isSeparate dir name))
        else path { name = "source"; path = dir; };
    };

  vendored = dir: path {
    name = "source";
    path = dir;
    filter = file: _: !elem (baseNameOf file) [ ".gitignore" ".gitattributes" ".cargo-ok" ".cargo-checksum.json" ];
  };

  nameOf = id: "source-${head (split " " id)}";
in
rec {
  archives = mapAttrs (_: source: fetch.crate (templates.${source.index} or null) source) (filterAttrs (_: source: source.kind == "crate") plan.sources);

  unpacked = mapAttrs
    (id: source: {
      crate = run (nameOf id) "unpack" { archive = archives.${id}; prefix = "${source.name}-${source.version}"; };
      local = run (nameOf id) "assemble" { parts = map partOf source.parts; inherit (source) files; };
      git = if trees ? ${id} then path { name = "source"; path = trees.${id}; } else fetch.git source;
      folder = vendored (trees.${id} or (below src source.path));
    }.${source.kind})
    plan.sources;

  whole = fetch.folder src (name: _: name != "target");
}
