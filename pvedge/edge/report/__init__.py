"""Self-contained HTML reports. Jobs gather the data; this package only draws and words it."""
