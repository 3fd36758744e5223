"""The tVNS R ear stimulator, through its maker's Manager program."""
