"""The experiments of Wang and Yeung (arXiv:1404.2268), repeated. See docs/paper.md."""
