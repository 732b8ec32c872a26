"""Commands that join several layers: verify, reproduce, new and list."""
