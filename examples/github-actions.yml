# Copy this file to .github/workflows/bsde-harness.yml and fill in the three values under `env`.
# Make the baseline once, with the same scheme and problem, and commit reports/baseline.json:
#   bsde-harness verify --scheme mine.py:soft --problem wave.toml
#   bsde-harness accept reports/latest/run.json
name: bsde-harness

on:
  pull_request:
  push:
    branches: [main]

permissions:
  contents: read

env:
  # A path in your repository, or a git URL pinned to a commit. The project is not on PyPI.
  HARNESS: git+https://YOUR-HOST/YOUR-COPY/bsde-harness.git@COMMIT
  SCHEME: mine.py:soft
  PROBLEM: wave.toml

jobs:
  regressions:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.12"
      - run: pip install "$HARNESS"

      - name: Restore earlier runs for the report's history
        id: history
        uses: actions/cache/restore@v6
        with:
          path: reports/history
          key: bsde-history-${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: bsde-history-

      # Status 1 is a failed check. The next step decides whether that is new.
      - name: Verify
        run: bsde-harness verify --scheme "$SCHEME" --problem "$PROBLEM" || test $? -eq 1

      # Before the comparison can fail the job: plain actions/cache saves only after a job that succeeds.
      - name: Save the history with this run
        uses: actions/cache/save@v6
        with:
          path: reports/history
          key: ${{ steps.history.outputs.cache-primary-key }}

      # Each hosted runner is another machine, so its times cannot be compared with the baseline's.
      - name: Compare with the baseline
        run: >
          bsde-harness compare reports/baseline.json reports/latest/run.json --no-timing
          --markdown "$GITHUB_STEP_SUMMARY" --junit reports/latest/junit.xml

      - name: Keep the report and the run
        if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v7
        with:
          name: bsde-harness-report
          path: reports/latest
