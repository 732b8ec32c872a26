pytest_plugins = ["harness.testing.options", "harness.testing.benchmarking"]
