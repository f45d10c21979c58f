"""What a technician's commands find out: scans, checks, the overview and the diagnosis."""
