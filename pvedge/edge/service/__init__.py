"""The long-running process. It never imports numpy or pandas."""
