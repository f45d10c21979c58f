"""The gateway's side: configuration, sampling, the store, analysis and commands."""
