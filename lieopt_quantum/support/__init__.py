"""What every layer uses: checks of input, and QuTiP's dimensions."""
