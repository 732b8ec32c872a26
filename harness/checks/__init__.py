"""The paper's assumptions and estimates, checked for one scheme on one problem."""
