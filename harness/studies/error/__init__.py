"""The error of one run, and its floors."""
