"""The `wavefive` command."""
