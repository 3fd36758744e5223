"""StimJim, the open-source isolated stimulator."""
