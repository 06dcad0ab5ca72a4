# The toolchain of the machine that ran derrick, from the JSON that `derrick nix toolchain` prints.
# Rust and Node are in the store. The C toolchain is not: the sandbox sees it, and a fingerprint stands for it.
given:
with builtins;
with import ./util.nix;
let
  host = if isAttrs given then given else fromJSON (readFile given);
  # With its hash given, a path that is in the store already can be named even in pure evaluation.
  imported = { path, name, hash }: if hash == null then path else builtins.path { inherit path name; sha256 = hash; };
  rust = imported host.rust;
  cross = platform: if platform == null then { } else host.targets.${platform} or { };
in
{
  inherit (host) system;
  inherit rust;
  node = imported host.node;
  llvm = map (triple: "${rust}/lib/rustlib/${triple}/bin") (attrNames host.targets) ++ optional (host.llvm != null) host.llvm;
  tool = name: "${rust}/bin/${name}";
  linker = platform: (cross platform).linker or null;
  runner = platform: (cross platform).runner or null;
  target = null;

  mkDerivation = platform: attrs:
    derivation ({
      inherit (host) system;
      builder = "/bin/bash";
      args = [ ./setup.sh ];
      PATH = "${rust}/bin:/usr/local/bin:/usr/bin:/bin";
      hostToolchain = (cross platform).fingerprint or host.fingerprint;
    }
    // optionalAttrs (host.loaderDirs != [ ]) { LD_LIBRARY_PATH = concatStringsSep ":" (map (dir: "${rust}/${dir}") host.loaderDirs); }
    // (cross platform).env or { }
    // attrs);
}
