from harness.records.history import accept as accept
