# The toolchain from nixpkgs. `rust` replaces its compiler with one from rust-overlay or fenix.
# Given `pkgsCross.NAME`, target units get that package set's stdenv, and host units the build machine's.
{ pkgs, rust ? null }:
with builtins;
with import ./util.nix;
let
  inherit (pkgs) stdenv buildPackages;
  native = pkgs.pkgsBuildBuild;
  tripleOf = platform: platform.rust.rustcTarget or platform.config;
  isCross = stdenv.hostPlatform.config != stdenv.buildPlatform.config;
  isForeign = platform: isCross && platform != null;
  compiler = if rust != null then rust else buildPackages.rustc;
  program = cc: name: "${cc}/bin/${cc.targetPrefix}${name}";

  # How the `cc` crate is told which compiler is for which triple.
  compilersFor = platform: cc:
    let suffix = replaceStrings [ "-" "." ] [ "_" "_" ] (tripleOf platform);
    in {
      "CC_${suffix}" = program cc "cc";
      "CXX_${suffix}" = program cc "c++";
      "AR_${suffix}" = program cc.bintools.bintools "ar";
    };
in
{
  inherit (stdenv.buildPlatform) system;
  rust = compiler;
  node = "${native.nodejs-slim or native.nodejs}/bin/node";
  llvm = [ "${compiler}/lib/rustlib/${tripleOf stdenv.buildPlatform}/bin" ] ++ optional (compiler ? llvm) "${compiler.llvm}/bin";
  tool = name:
    let package = if rust != null then rust else { clippy-driver = buildPackages.clippy; rustfmt = native.rustfmt; }.${name} or compiler;
    in "${package}/bin/${name}";
  linker = platform: if isForeign platform then program stdenv.cc "cc" else null;
  runner = platform: if isForeign platform && !stdenv.buildPlatform.canExecute stdenv.hostPlatform then [ (stdenv.hostPlatform.emulator buildPackages) ] else null;
  target = if isCross then tripleOf stdenv.hostPlatform else null;

  mkDerivation = platform: attrs:
    (if isForeign platform then stdenv else native.stdenv).mkDerivation ({
      # The linker wrapper would give every program its own derivation's `lib` as a run path.
      NIX_NO_SELF_RPATH = 1;
    }
    // optionalAttrs (isForeign platform) (
      { depsBuildBuild = [ native.stdenv.cc ]; PKG_CONFIG_ALLOW_CROSS = 1; }
      // compilersFor stdenv.hostPlatform stdenv.cc
      // compilersFor stdenv.buildPlatform native.stdenv.cc)
    // attrs);
}
