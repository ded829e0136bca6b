"""Where the outputs turn, how steep they are, and at which currents a correction is safe."""
