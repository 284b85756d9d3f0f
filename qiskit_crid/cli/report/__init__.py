"""`report`: a saved result of any kind as one HTML page that loads nothing and runs nothing."""
