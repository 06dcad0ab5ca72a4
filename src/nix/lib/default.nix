# derrick's Nix library. `derrick nix path` prints its folder.
{
  fromSource = import ./from-source.nix;
  hostToolchain = import ./host.nix;
  pkgsToolchain = import ./pkgs.nix;
}
