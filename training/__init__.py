"""Makes the weights of the bundled network. See docs/network.md."""
