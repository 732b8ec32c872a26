pytest_plugins = ["harness.testing.options"]
