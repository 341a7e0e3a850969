"""The spectral proof: docs/method/spectral.md."""
