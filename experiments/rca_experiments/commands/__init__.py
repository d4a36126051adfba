"""What each command on searches does, once its options are read. The studies have their own."""
