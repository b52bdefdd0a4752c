"""What the lattice engine needs around its kernels."""
