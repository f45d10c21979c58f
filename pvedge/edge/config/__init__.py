"""One typed, validated TOML file."""
