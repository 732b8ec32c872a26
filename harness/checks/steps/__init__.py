"""Any step as a black box: its local errors, and what it does to small waves and to large values.

Nothing here passes or fails. The verdicts are in `checks/conditions`.
"""
