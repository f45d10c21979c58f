"""Campbell Scientific CR loggers, over PakBus or the web API."""
