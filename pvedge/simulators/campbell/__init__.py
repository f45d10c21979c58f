"""A simulated Campbell Scientific CR logger, served over PakBus and the web API."""
