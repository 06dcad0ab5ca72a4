# The paths that differ from what a plan was made from.
{ watch, src }:
with builtins;
with import ./util.nix;
let
  differing = table: now: filter (name: now (below src name) != table.${name}) (attrNames table);
  # The names that can be targets: NAME.rs, and NAME/main.rs.
  targetsIn = dir:
    if !pathExists dir then [ ]
    else attrNames (filterAttrs (name: type: if type == "directory" then pathExists (below dir "${name}/main.rs") else match "[^.].*\\.rs" name != null) (readDir dir));
in
differing watch.files (file: if pathExists file then hashFile "sha256" file else null)
++ differing watch.present pathExists
++ differing watch.folders targetsIn
