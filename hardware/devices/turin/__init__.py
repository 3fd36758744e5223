"""Turin's RHD2132 nerve recorder."""
