"""What spn-run does once its flags are read."""
