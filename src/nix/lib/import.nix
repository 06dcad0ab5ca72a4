# Copies Node, or what a build needs of a Rust sysroot, into the store.
{ request }:
with builtins;
let
  wanted = fromJSON (readFile request);
  isNeeded = file: _:
    let name = substring (stringLength wanted.path + 1) (-1) file;
    in match "bin|bin/(rustc|rustdoc|rustfmt|clippy-driver)|lib|lib/.*" name != null
      && match "lib/rustlib/(src|etc|manifest-.*|multirust-.*|components|rust-installer-version)" name == null;
in
path { inherit (wanted) path name; filter = isNeeded; }
