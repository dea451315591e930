"""Between a part's own mesh and the mesh of all its holes: there by tiling and cutting, and back by a fit."""
