# The little of nixpkgs' stdenv that overrides rely on, for builds with the host's toolchain.
set -eo pipefail

prepend() {
  if [ -d "$2" ]; then export "$1=$2${!1:+:${!1}}"; fi
}

for input in $nativeBuildInputs $buildInputs; do
  prepend PATH "$input/bin"
done
for input in $buildInputs; do
  prepend CPATH "$input/include"
  prepend LIBRARY_PATH "$input/lib"
  prepend LD_RUN_PATH "$input/lib"
  prepend PKG_CONFIG_PATH "$input/lib/pkgconfig"
done

runHook() {
  eval "${!1}"
}

patchPhase() {
  runHook prePatch
  for file in $patches; do patch ${patchFlags:--p1} <"$file"; done
  runHook postPatch
}

eval "$buildCommand"
