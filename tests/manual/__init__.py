"""The manual: how its pages are run and checked, and how its nets and pictures are made."""
